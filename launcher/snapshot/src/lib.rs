//! Freezes a HotSpot process, forks it, and revives the threads in each child.
//!
//! This is mechanism only, and nearly all of it is `unsafe` inside. The states are types: a
//! [`freeze::Frozen`] process becomes a [`revive::Forker`], whose children are [`revive::Forked`], then
//! [`revive::Held`], then [`revive::Running`].
#![cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"), target_env = "gnu"))]
#![allow(unsafe_code)]

// Both files define the same items, apart from those that only `traps` uses.
#[cfg_attr(target_arch = "aarch64", path = "arch/aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "arch/x86_64.rs")]
pub mod arch;
pub mod arguments;
#[cfg(target_arch = "x86_64")]
mod code_cache;
pub mod compile_flags;
pub mod compilers;
pub mod early_flags;
pub mod fast_throw;
mod field_flags;
pub mod freeze;
mod gate;
pub mod heap_size;
mod hot_methods;
pub mod huge_pages;
pub mod image;
pub mod initialization;
pub mod loaded_classes;
pub mod pages;
pub mod reclaim;
pub mod revive;
pub mod schedule;
#[cfg_attr(target_arch = "aarch64", path = "arch/aarch64_traps.rs")]
pub mod traps;
mod vm_structs;
mod vm_threads;
