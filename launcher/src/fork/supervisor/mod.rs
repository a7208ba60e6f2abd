//! The supervisor: ordinary Rust with no VM. It builds templates, keeps spares and reaps workers.

mod callers;
mod crew;
mod generation;
mod housekeeping;
mod learning;
mod pool;
mod queue;
mod runs;
mod server;
mod spares;

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signalfd::SignalFd;
pub use pool::run_pool;
use server::Server;

use super::channel::{Readable, after};
use super::client::Ticket;
use super::eligibility;
use super::runtime_dir::LOG;
use super::sys::libc_state::MemoryMap;
use super::sys::{descriptors, process, signals};
use crate::cli::Invocation;
use os::failure;
use os::logging;

const START_TIME: Duration = Duration::from_millis(300);

/// Starts a detached supervisor, and returns once it listens or another has its name.
pub fn start_in_background(ticket: &Ticket) -> Result<()> {
    let (mut outcome, report) = std::io::pipe()?;
    let starter = std::process::id() as i32;
    // The second fork leaves the supervisor to init, and unable to acquire a terminal.
    let go_between = process::spawn(move || {
        let detached = nix::unistd::setsid().map_err(Into::into);
        let spawned = detached.and_then(|_| process::spawn(|| serve_in_background(ticket, starter, &report)));
        spawned.map_or_else(|error| write!(&report, "{error:#}").map_or(1, |()| 1), |_| 0)
    })?;
    let _ = nix::sys::wait::waitpid(nix::unistd::Pid::from_raw(go_between), None);
    let mut error = String::new();
    if Readable::wait([outcome.as_fd()], after(START_TIME))?.has(&outcome) {
        outcome.read_to_string(&mut error)?;
    }
    ensure!(error.is_empty(), "cannot start a zygote: {error}");
    Ok(())
}

fn serve_in_background(ticket: &Ticket, starter: i32, mut report: &std::io::PipeWriter) -> i32 {
    let number = report.as_raw_fd();
    let detach = || {
        descriptors::close_between(3, i32::MAX, &[number, ticket.directory.as_fd().as_raw_fd()]);
        let null = File::options().read(true).write(true).open("/dev/null")?;
        (0..3).try_for_each(|number| descriptors::install(null.as_fd(), number, false))?;
        std::env::set_current_dir("/")?;
        let Some(server) = Server::open(ticket, Some(starter))? else { return Ok(None) };
        // A full disk costs the log, not the zygote.
        if let Ok(log) = File::options()
            .append(true)
            .create(true)
            .open(ticket.directory.file(&ticket.key.name(false), LOG))
        {
            descriptors::install(log.as_fd(), 2, false)?;
        }
        logging::set_filter("info".parse().ok());
        retitle("zygote", ticket.plan.invocation);
        anyhow::Ok(Some(server))
    };
    match detach() {
        Ok(Some(server)) => {
            descriptors::close_between(number, number, &[]);
            server.run().unwrap_or_else(|error| failure::report(&error))
        }
        Ok(None) => 0,
        Err(error) => write!(report, "{error:#}").map_or(1, |()| 1),
    }
}

/// `--zygote`.
pub fn serve_in_foreground(invocation: &Invocation) -> Result<i32> {
    ensure!(eligibility::runs_main(invocation), "--zygote needs a class, jar, module or source file to run");
    let ticket = Ticket::new(invocation).map_err(|error| failure::cannot_fork(format!("{error:#}")))?;
    match Server::open(&ticket, None)? {
        Some(server) => server.run(),
        None => bail!("a foreground zygote for this command line is running already; see --status"),
    }
}

/// Replaces the first caller's arguments in `ps`, where they would stay for as long as the zygote.
pub fn retitle(role: &str, invocation: &Invocation) {
    let program = invocation.java.target.as_ref().map(|target| target.name.clone()).unwrap_or_default();
    if let Ok(map) = MemoryMap::read() {
        map.retitle(&[format!("launcher: {role} for").into(), program], &[]);
    }
}

/// Takes this process's signals as reads, and lifts the limits that its workers set for themselves.
fn take_charge() -> Result<SignalFd> {
    use libc::{RLIMIT_CPU, RLIMIT_FSIZE, RLIMIT_NOFILE, RLIMIT_NPROC, SIGCHLD, SIGHUP, SIGINT, SIGTERM};
    let limits = process::limits();
    for resource in [RLIMIT_CPU, RLIMIT_FSIZE, RLIMIT_NOFILE, RLIMIT_NPROC].map(|resource| resource as usize)
    {
        let _ = process::set_limit(resource, [limits[resource][1]; 2]);
    }
    // Children of a process that ignores SIGCHLD cannot be waited for.
    signals::reset(SIGCHLD);
    [libc::SIGPIPE, libc::SIGXFSZ].into_iter().for_each(signals::ignore);
    let handled = [SIGCHLD, SIGHUP, SIGINT, SIGTERM].into_iter().map(signals::bit).sum();
    signals::set_blocked(handled);
    signals::receiver(handled).context("cannot receive signals")
}

fn pending_signals(signals: &SignalFd) -> Vec<i32> {
    std::iter::from_fn(|| signals.read_signal().ok().flatten())
        .map(|details| details.ssi_signo as i32)
        .collect()
}
