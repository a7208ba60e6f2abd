//! Decides whether code that C2 compiles from now on may throw the VM's own exceptions without a stack trace.

use anyhow::Result;

use crate::vm_structs::flag;

/// Returns the earlier setting.
pub fn allow(is_allowed: bool) -> Result<bool> {
    // SAFETY: the flag is a `bool`, which C2 reads anew for each place that it compiles.
    Ok(unsafe { flag(c"OmitStackTraceInFastThrow")?.cast::<bool>().replace(is_allowed) })
}
