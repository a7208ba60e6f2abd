//! The operating system, as the other layers see it: processes, signals, descriptors and `/proc`.
//!
//! Direct runs need only the first three modules. The rest serve the fork engine, which needs glibc.

pub mod failure;
pub mod logging;
pub mod words;

#[cfg(target_env = "gnu")]
pub mod account;
#[cfg(target_env = "gnu")]
pub mod attributes;
#[cfg(target_env = "gnu")]
pub mod cgroups;
#[cfg(target_env = "gnu")]
pub mod descriptors;
#[cfg(target_env = "gnu")]
pub mod dev_tty;
#[cfg(target_env = "gnu")]
pub mod events;
#[cfg(target_env = "gnu")]
pub mod exec;
#[cfg(target_env = "gnu")]
pub mod file_stamps;
#[cfg(target_env = "gnu")]
pub mod interpose;
#[cfg(target_env = "gnu")]
pub mod keyrings;
#[cfg(target_env = "gnu")]
pub mod libc_state;
#[cfg(target_env = "gnu")]
pub mod limits;
#[cfg(target_env = "gnu")]
pub mod machine_size;
#[cfg(target_env = "gnu")]
pub mod mounts;
#[cfg(target_env = "gnu")]
pub mod network;
#[cfg(target_env = "gnu")]
pub mod oom;
#[cfg(target_env = "gnu")]
pub mod poll;
#[cfg(target_env = "gnu")]
pub mod pressure;
#[cfg(target_env = "gnu")]
pub mod process;
#[cfg(target_env = "gnu")]
pub mod procfs;
#[cfg(target_env = "gnu")]
pub mod signals;
#[cfg(target_env = "gnu")]
pub mod socket_calls;
#[cfg(target_env = "gnu")]
pub mod teardown;
#[cfg(target_env = "gnu")]
pub mod terminal;
#[cfg(target_env = "gnu")]
pub mod title;
#[cfg(target_env = "gnu")]
pub mod vm_clock;
#[cfg(all(target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")))]
pub mod watch;
#[cfg(target_env = "gnu")]
pub mod wiping;

#[cfg(target_env = "gnu")]
pub use process::Pid;
