//! The fork engine. Each module below `client`, `supervisor`, `template` and `worker` runs in that
//! process alone; `docs/architecture.md` shows how they meet.

mod admin;
mod caller;
mod channel;
mod client;
mod eligibility;
mod identity;
mod inputs;
mod key;
mod procfs;
mod protocol;
mod refusal;
mod runtime_dir;
mod supervisor;
mod sys;
mod template;
mod vm_inputs;
mod worker;

use std::path::PathBuf;
use std::time::Duration;

pub use admin::{status, stop};
pub use client::run_in_worker;
pub use supervisor::{run_pool, serve_in_foreground};

use crate::cli::Invocation;

/// What a template is built from.
#[derive(Clone)]
struct Plan<'a> {
    invocation: &'a Invocation,
    directory: PathBuf,
    /// Bit n is set if descriptor n is to be a terminal while application code runs.
    terminals: u8,
    blocked_signals: sys::signals::Mask,
    /// A pool's start-up prints to the launcher's own stdout and stderr.
    is_pool: bool,
}

/// A whole number from the environment. Anything else is reported and ignored.
fn setting(variable: &str, default: u32) -> u32 {
    let Some(text) = os::words::variable(variable) else { return default };
    os::words::name(&text).parse().ok().filter(|&number| number > 0).unwrap_or_else(|| {
        tracing::warn!("{variable} is not a positive whole number; using {default}");
        default
    })
}

fn seconds_setting(variable: &str, default: u32) -> Duration {
    Duration::from_secs(setting(variable, default).into())
}
