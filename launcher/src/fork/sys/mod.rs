//! All of the fork engine's `unsafe` code.
#![allow(unsafe_code)]

mod arch;
pub mod descriptors;
pub mod freeze;
pub mod hotspot;
pub mod jvmti;
pub mod libc_state;
pub mod process;
pub mod revive;
pub mod signals;
mod vm_structs;
