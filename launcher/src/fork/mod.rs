//! Turns the command line into calls of the fork engine.

mod pool;
mod status;

use anyhow::Result;
use engine::{Fallback, Spec};
pub use pool::run_pool;
pub use status::print_status;

use crate::cli::{Command, Fork};

fn spec_of(command: &Command) -> Spec {
    let options = &command.options;
    Spec {
        invocation: command.invocation.clone(),
        warmup: options.warmup.clone(),
        warmup_runs: options.warmup_runs.unwrap_or(1),
        key_variables: options.key_variables.clone(),
        idle_timeout: options.idle_timeout,
        title: command.as_typed.clone(),
    }
}

/// Returns the run's status, or `None` if the program has not started and should run directly.
pub fn run_in_worker(command: &Command) -> Result<Option<i32>> {
    let fallback = match command.options.fork {
        Fork::IfReady => Fallback::RunDirectly,
        Fork::Require => Fallback::Fail,
        Fork::Never => {
            tracing::info!("not forked: --fork was not given");
            return Ok(None);
        }
    };
    engine::run_in_worker(&spec_of(command), fallback)
}

pub fn serve_in_foreground(command: &Command) -> Result<i32> {
    engine::serve_in_foreground(&spec_of(command))
}

pub fn stop() -> Result<i32> {
    engine::stop().map(|()| 0)
}
