//! Uncommon traps on AArch64, where HotSpot's stub is left as it is. `traps.rs` describes the speed-up.

use anyhow::{Result, bail};

use crate::freeze::Frozen;

/// Always fails, and leaves the VM unchanged.
pub fn make_lenient(_: &Frozen) -> Result<()> {
    bail!("that is done only on x86-64")
}
