//! `-XX` flags that have other values in a run's first seconds.
//!
//! HotSpot's defaults suit a program that runs for long. The template changes a flag, and each worker changes it back
//! once its [early phase](crate::schedule::Schedule::early_phase) is over.

use std::ffi::CStr;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;

use crate::vm_structs::flag;

/// The address of each changed flag, and its usual value.
static USUAL: Mutex<Vec<(usize, i32)>> = Mutex::new(Vec::new());

/// Has C2 compile only the hottest methods.
///
/// A rehearsal leaves many methods close to the number of calls at which C2 takes them. Each worker would keep C2 busy
/// with those, and end before they pay off, while the run's own hot loop waits behind them. The threshold for loops
/// stays as it is.
pub fn raise_compile_thresholds(factor: u8) -> Result<()> {
    // SAFETY: the flag is a `bool`, which does not change once the VM has started.
    if !unsafe { flag(c"TieredCompilation")?.cast::<bool>().read() } {
        // Without C1, the methods would wait in the interpreter.
        return Ok(());
    }
    [c"Tier4InvocationThreshold", c"Tier4MinInvocationThreshold", c"Tier4CompileThreshold"]
        .into_iter()
        // SAFETY: each is such a threshold, for which any larger value is valid.
        .try_for_each(|name| unsafe { change(name, |usual| usual.saturating_mul(factor.max(1).into())) })
}

/// Keeps G1 from marking the heap before it is as full as a new VM would let it get.
///
/// G1 would otherwise predict when to mark from what it saw in the rehearsal, which threw away whole runs. It then
/// starts a cycle at a run's first collection.
pub fn ignore_marking_history() -> Result<()> {
    // SAFETY: G1 only compares this flag with how many cycles it has seen.
    unsafe { change(c"G1AdaptiveIHOPNumInitialSamples", |_| i32::MAX) }
}

/// Limits the young generation to this share of the heap, from when the heap next changes its size. The heap then
/// grows only if collections take several times as long as G1 usually accepts.
pub fn limit_young_generation(percent: i32) -> Result<()> {
    // SAFETY: these flags are percentages and a positive ratio, and the upper limit stays above the lower one.
    unsafe {
        let least = flag(c"G1NewSizePercent")?.cast::<i32>().read();
        change(c"G1MaxNewSizePercent", |usual| usual.min(percent.max(least)))?;
        change(c"GCTimeRatio", |usual| usual.min(1))
    }
}

/// # Safety
/// The flag is an integer whose values fit 31 bits, and the VM accepts the old and the new one at any moment.
unsafe fn change(name: &CStr, value: impl FnOnce(i32) -> i32) -> Result<()> {
    let address = flag(name)?.cast::<i32>();
    // SAFETY: the caller's promise. On a little-endian machine, the first four bytes hold such a value.
    let usual = unsafe {
        let usual = address.read_volatile();
        address.write_volatile(value(usual));
        usual
    };
    USUAL.lock().unwrap_or_else(PoisonError::into_inner).push((address as usize, usual));
    Ok(())
}

pub(crate) fn restore() {
    for (address, value) in USUAL.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
        // SAFETY: this was promised when the flag was changed.
        unsafe { (address as *mut i32).write_volatile(value) };
    }
}
