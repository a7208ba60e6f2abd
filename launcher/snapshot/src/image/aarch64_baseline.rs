//! AArch64 has no baseline to keep to. An image needs every instruction of the processor that made it.

use std::path::Path;

use anyhow::{Result, bail};

pub const AVOIDED_BY_C_LIBRARY: &str = "";
pub const VM_OPTION: &str = "";

pub(super) fn instructions() -> Vec<u64> {
    super::arch::features()
}

pub(super) fn is_met() -> bool {
    false
}

pub fn check_possible() -> Result<()> {
    bail!("it is an arm64 one")
}

pub fn limit_vm(_: &Path) -> Result<()> {
    check_possible()
}

pub fn check() -> Result<()> {
    check_possible()
}

/// # Safety
/// It does nothing, and is unsafe only as its twin for x86-64 is.
pub(crate) unsafe fn narrow_frame(_: *const libc::ucontext_t) {}

pub fn examines_processor(_: &[u8]) -> bool {
    true
}
