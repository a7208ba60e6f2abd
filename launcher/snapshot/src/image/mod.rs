//! Writes a frozen process to a file, and continues it in another process, without privileges.
//!
//! To save, a fork of the frozen process [lends](lend) its memory to another process, which [writes](write) it.
//! To [restore], a new process replaces all of its own memory with that, and so becomes the lender at the moment
//! when it began to lend.

#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
mod arch;
#[cfg_attr(target_arch = "aarch64", path = "aarch64_baseline.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64_baseline.rs")]
pub mod baseline;
mod layout;
mod lend;
mod restore;
mod vdso;
mod write;

pub use arch::prepare_process;
pub use layout::{Layout, Processor};
pub use lend::lend;
pub use restore::restore;
pub use write::write;
