//! Turns the command line into calls of the fork engine.

mod explain;
mod pool;
mod pool_status;
mod recipes;
mod status;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use engine::{Fallback, Spec};
pub use explain::print_explanation;
use jvm::Hooks;
use os::{Pid, failure};
pub use pool::{restore, run_pool, save};
pub use recipes::{forget, print_recipes};
pub use status::print_status;

use crate::cli::{Command, Fork};

fn spec_of(command: &Command) -> Spec {
    let options = &command.options;
    Spec {
        invocation: command.invocation.clone(),
        warmup: options.warmup.clone(),
        warmup_runs: options.warmup_runs.unwrap_or(1),
        key_variables: options.key_variables.clone(),
        warm: options.warm || options.train || options.prepare,
        prepares: options.prepare,
        is_child: options.is_child,
        idle_timeout: options.idle_timeout,
        title: command.as_typed.clone(),
    }
}

/// Returns the run's status, or `None` if the program has not started and should run directly.
pub fn run_in_worker(command: &Command) -> Result<Option<i32>> {
    if command.options.train {
        return engine::train(&spec_of(command));
    }
    if command.options.prepare {
        return engine::prepare(&spec_of(command));
    }
    let fallback = match command.options.fork {
        Fork::IfReady => Fallback::RunDirectly,
        Fork::Require => Fallback::Fail,
        Fork::Never => {
            tracing::info!("not forked: --fork was not given");
            if command.invocation.hooks.is_launcher {
                engine::record_unforked(&spec_of(command));
            }
            return Ok(None);
        }
    };
    let status = engine::run_in_worker(&spec_of(command), fallback)?;
    if status.is_none() {
        warn_of_bad_warmup_files(command);
    }
    Ok(status)
}

pub fn hooks_for_direct_run(command: &Command) -> Hooks {
    match command.options.fork {
        Fork::Never => command.invocation.hooks,
        Fork::IfReady | Fork::Require => engine::hooks_for_direct_run(&spec_of(command)),
    }
}

/// A direct run needs no warm-up, so without this a mistyped name would only make every run slow.
fn warn_of_bad_warmup_files(command: &Command) {
    // Reading a pipe could block, or take the program's input.
    let is_stream = |file: &&PathBuf| file.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir());
    for file in command.options.warmup.iter().filter(|file| !is_stream(file)) {
        if let Err(error) = jvm::lists::warmup_runs(file) {
            failure::note("launcher: warning: not forked: %s", &[format!("{error:#}").as_bytes()]);
        }
    }
}

pub fn serve_in_foreground(command: &Command) -> Result<i32> {
    engine::serve_in_foreground(&spec_of(command))
}

pub fn stop(pids: &[i32]) -> Result<i32> {
    match pids {
        [] => engine::stop_all()?,
        _ => engine::stop(&pids.iter().copied().map(Pid::from_raw).collect::<Vec<_>>())?,
    }
    Ok(0)
}

pub fn clean() -> Result<i32> {
    failure::print(&format!(
        "Deleted {} MiB of images and learned samples.\n",
        engine::clean()?.div_ceil(1 << 20)
    ))
}

/// `None` unless a supervisor has started this process to be its template.
pub fn serve_as_template(command_line: &[OsString]) -> Option<i32> {
    (command_line.get(1)? == engine::TEMPLATE_OPTION).then(|| engine::run_clean_template(&command_line[2..]))
}
