//! All of the fork engine's `unsafe` code.
#![allow(unsafe_code)]

mod arch;
pub mod descriptors;
pub mod freeze;
pub mod hotspot;
pub mod jvmti;
pub mod libc_state;
pub mod process;
pub mod reclaim;
pub mod revive;
pub mod signals;
pub mod static_method;
mod vm_structs;
