//! Stands in for the fork engine where there is none. Direct runs work everywhere.

use anyhow::{Result, ensure};

use crate::cli::Command;
use crate::cli::Fork;
use os::failure;

const REASON: &str = "this build has no fork engine, which needs Linux on x86-64 or arm64 with glibc";

pub fn run_in_worker(command: &Command) -> Result<Option<i32>> {
    if command.options.train {
        failure::note("launcher: this run is not kept as a sample: %s", &[REASON.as_bytes()]);
    }
    match command.options.fork {
        _ if command.options.prepare => return Err(failure::cannot_fork(REASON)),
        Fork::Require => return Err(failure::cannot_fork(REASON)),
        Fork::IfReady => tracing::info!("not forked: {REASON}"),
        Fork::Never => {}
    }
    Ok(None)
}

pub fn hooks_for_direct_run(command: &Command) -> jvm::Hooks {
    command.invocation.hooks
}

pub fn serve_in_foreground(_: &Command) -> Result<i32> {
    Err(failure::cannot_fork(REASON))
}

pub fn run_pool(_: &Command, _: u16) -> Result<i32> {
    Err(failure::cannot_fork(REASON))
}

pub fn print_status(as_json: bool) -> Result<i32> {
    failure::print(if as_json { "[]\n" } else { "No zygote is running.\n" })
}

pub fn print_explanation(as_json: bool) -> Result<i32> {
    failure::print(&if as_json {
        "[]\n".into()
    } else {
        format!("Every program runs directly, since {REASON}.\n")
    })
}

pub fn print_recipes(_: bool) -> Result<i32> {
    Err(failure::cannot_fork(REASON))
}

pub fn forget(_: &str) -> Result<i32> {
    Err(failure::cannot_fork(REASON))
}

pub fn stop(pids: &[i32]) -> Result<i32> {
    ensure!(pids.is_empty(), "there is no zygote to stop: {REASON}");
    Ok(0)
}

pub fn save(_: &Command) -> Result<i32> {
    Err(failure::cannot_fork(REASON))
}

pub fn restore(_: &crate::cli::CommandLine, _: Option<u16>) -> Result<i32> {
    Err(failure::cannot_fork(REASON))
}

pub fn clean() -> Result<i32> {
    Err(failure::cannot_fork(REASON))
}

pub fn serve_as_template(_: &[std::ffi::OsString]) -> Option<i32> {
    None
}
