//! The fork engine: all of its policy, and no `unsafe` code.
//!
//! Each module uses only those that are listed before it. From `worker` on, each is named for the process
//! that runs it; `docs/architecture.md` shows how they meet.
//!
//! | module | holds |
//! |---|---|
//! | `class_path` | which entries of a class path are stable, and which belong to each run |
//! | `load`, `yielding` | how busy the processors are, and the pausing of work that can wait |
//! | `wire` | the messages between processes, and the channel that carries them |
//! | `recipe` | sample runs that warm a program up, and their scratch copies |
//! | `spec` | what a template is built from, and the key that selects one |
//! | `confine` | the rules for code that runs a sample |
//! | `store` | the runtime directory and the cache |
//! | `image` | a frozen template in a file |
//! | `guest` | code inside the VM that both the template and its workers run |
//! | `worker` | a fork of the template, which serves one run |
//! | `template` | the VM that is prepared, frozen and forked |
//! | `helper` | a child process that does one piece of slow work and reports on it |
//! | `check` | the process that compares a warm template with a new JVM |
//! | `supervisor` | the process that owns templates and workers |
//! | `client` | the process that the user started |
//! | `explain` | what `--explain` says of recent runs |
#![cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"), target_env = "gnu"))]
#![forbid(unsafe_code)]

mod check;
mod class_path;
mod client;
mod confine;
mod explain;
mod guest;
mod helper;
mod image;
mod load;
mod recipe;
mod spec;
mod store;
mod supervisor;
mod template;
mod wire;
mod worker;
mod yielding;

pub use client::admin::{recent_misses, status, stop, stop_all};
pub use client::direct::record_unforked;
pub use client::preparing::prepare;
pub use client::recipes::{RecipeStatus, recipes};
pub use client::restoring::{restore_alone, saved_program};
pub use client::training::train;
pub use client::{Fallback, hooks_for_direct_run, run_in_worker};
pub use explain::{Advice, Costs, Explanation, PlugIns, Times, explain};
pub use recipe::library::forget;
pub use spec::Spec;
pub use spec::pool::PoolSpec;
pub use store::cache_dir::clean;
pub use store::history::Miss;
pub use store::journal::Served;
pub use store::pool_record::pools;
pub use supervisor::{run_pool, save_checkpoint, serve_in_foreground};
pub use template::{TEMPLATE_OPTION, run_clean_template};
pub use wire::pool_status::{PoolStatus, WorkerStatus};
pub use wire::status::{ADVICE_ON_REFUSAL, Details, ImageStatus, State, Status, WarmState};
