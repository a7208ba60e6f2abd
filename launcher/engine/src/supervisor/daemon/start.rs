//! Starts a daemon: detached for `--fork`, or in the foreground for `--zygote`.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use os::poll::{Readable, after};
use os::process::{self, StandardStreams};
use os::{Pid, descriptors, failure, logging};

use super::Daemon;
use crate::guest::set_title;
use crate::spec::caller::StandIns;
use crate::spec::{Requirements, Spec};
use crate::store::runtime_dir::{LOG, RuntimeDir};
use crate::supervisor::event_loop::EventLoop;

const START_TIME: Duration = Duration::from_millis(300);
const STOP_SIGNALS: [i32; 3] = [libc::SIGHUP, libc::SIGINT, libc::SIGTERM];

/// When a background zygote boots.
#[derive(Clone, Copy, PartialEq)]
pub enum Urgency {
    /// A run waits for it.
    Now,
    /// A run waits for a template that is restored from an image. The exact one boots once a run needs it.
    FromImage,
    /// `unused` other zygotes have yet to serve a run.
    WhenIdle { unused: u32 },
}

/// The client that asked for a background zygote.
#[derive(Clone, Copy)]
pub(super) struct Starter {
    pub pid: Pid,
    pub urgency: Urgency,
}

/// Starts a detached daemon, and returns once it listens or another has its name.
pub fn start_in_background(
    requirements: &Requirements,
    directory: &RuntimeDir,
    urgency: Urgency,
) -> Result<()> {
    // The daemon writes an error to this pipe, or closes it once it listens.
    let (mut outcome, report) = std::io::pipe()?;
    let data = (requirements.clone(), Starter { pid: Pid::own(), urgency });
    let kept = vec![directory.as_fd().try_clone_to_owned()?, report.try_clone()?.into()];
    // The second fork leaves the daemon to init, and unable to acquire a terminal.
    let intermediate = process::spawn(move || {
        let become_daemon = || process::finish_with(data, kept, StandardStreams::Keep, serve_in_background);
        let spawned = nix::unistd::setsid().map_err(Into::into).and_then(|_| process::spawn(become_daemon));
        spawned.map_or_else(|error| write!(&report, "{error:#}").map_or(1, |()| 1), |_| 0)
    })?;
    intermediate.wait();
    let mut error = String::new();
    if Readable::wait([outcome.as_fd()], after(START_TIME))?.has(&outcome) {
        outcome.read_to_string(&mut error)?;
    }
    ensure!(error.is_empty(), "cannot start a zygote: {error}");
    Ok(())
}

fn serve_in_background((requirements, starter): (Requirements, Starter), kept: Vec<OwnedFd>) -> i32 {
    let Ok([directory, report]) = <[OwnedFd; 2]>::try_from(kept) else { return 1 };
    let (directory, mut report) = (RuntimeDir::from(directory), File::from(report));
    match detach(&requirements, &directory, starter) {
        Ok(Some((events, daemon))) => {
            drop(report);
            daemon.run(&events).unwrap_or_else(|error| failure::report(&error))
        }
        Ok(None) => 0,
        Err(error) => write!(report, "{error:#}").map_or(1, |()| 1),
    }
}

/// `None` if another daemon has the name.
fn detach<'a>(
    requirements: &'a Requirements,
    directory: &'a RuntimeDir,
    starter: Starter,
) -> Result<Option<(EventLoop, Daemon<'a>)>> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    descriptors::redirect_standard([null.as_fd(); 3])?;
    std::env::set_current_dir("/")?;
    let events = EventLoop::new(&STOP_SIGNALS)?;
    let Some(daemon) = Daemon::open(requirements, directory, Some(starter))? else { return Ok(None) };
    // A zygote without a log, for example on a full disk, still works.
    if let Ok(log) = File::options().append(true).create(true).open(directory.file(&daemon.name, LOG)) {
        nix::unistd::dup2_stderr(log)?;
    }
    logging::set_filter("info".parse().ok());
    set_title("zygote", &requirements.plan.spec);
    Ok(Some((events, daemon)))
}

/// Is the zygote for `spec` until a signal stops it. Returns the exit status.
pub fn serve_in_foreground(spec: &Spec) -> Result<i32> {
    ensure!(spec.invocation.runs_main(), "--zygote needs a class, jar, module or source file to run");
    let cannot_fork = |error| failure::cannot_fork(format!("{error:#}"));
    let stand_ins = StandIns::open()?;
    let requirements = Requirements::of(spec, &stand_ins).map_err(cannot_fork)?;
    let directory = RuntimeDir::open().map_err(cannot_fork)?;
    let events = EventLoop::new(&STOP_SIGNALS)?;
    match Daemon::open(&requirements, &directory, None)? {
        Some(daemon) => daemon.run(&events),
        None => bail!("a foreground zygote for this command line is running already; see --status"),
    }
}
