//! Has C2 compile only the hottest methods while a run starts.
//!
//! The rehearsal of a large program leaves thousands of methods close to the number of calls at which C2 takes them.
//! Each worker would keep a processor busy with those, and end before they pay off.

use std::ffi::CStr;
use std::sync::OnceLock;

use anyhow::Result;

use crate::freeze::Frozen;
use crate::vm_structs::flag;

const FLAGS: [&CStr; 4] = [
    c"Tier4InvocationThreshold",
    c"Tier4MinInvocationThreshold",
    c"Tier4CompileThreshold",
    c"Tier4BackEdgeThreshold",
];
/// A loop that is really hot still gets there within milliseconds.
const FACTOR: i32 = 10;

/// The address of each raised flag, and its usual value.
static USUAL: OnceLock<Vec<(usize, i32)>> = OnceLock::new();

/// Raises the thresholds until each worker's [reservation](crate::schedule::Schedule::reservation) ends.
pub fn raise(_: &Frozen) -> Result<()> {
    // SAFETY: the flag is a `bool`, which does not change once the VM has started.
    if !unsafe { flag(c"TieredCompilation")?.cast::<bool>().read() } {
        // Without C1, the methods would wait in the interpreter.
        return Ok(());
    }
    let addresses = FLAGS.iter().map(|name| Ok(flag(name)?.cast::<i32>())).collect::<Result<Vec<_>>>()?;
    // SAFETY: each flag is a little-endian integer whose range fits 31 bits, and no other thread runs.
    let raise = |at: *mut i32| (at as usize, unsafe { at.replace(at.read().saturating_mul(FACTOR)) });
    USUAL.get_or_init(|| addresses.into_iter().map(raise).collect());
    Ok(())
}

pub(crate) fn restore() {
    for &(address, value) in USUAL.get().into_iter().flatten() {
        // SAFETY: the address is such a flag's. The VM reads it anew for each decision, and either value is valid.
        unsafe { (address as *mut i32).write_volatile(value) };
    }
}
