//! A short rehearsal and its check without a daemon, which tell `--train` whether a program will be warm.

use std::fs::File;
use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::os::fd::{BorrowedFd, OwnedFd};

use anyhow::{Result, anyhow, ensure};
use os::poll::{Deadline, Readable};
use os::process::{self, StandardStreams, WaitStatus};
use os::terminal::Terminals;
use os::{Pid, logging};

use super::attempt::Attempt;
use crate::recipe::scratch::Scratch;
use crate::spec::{Plan, Rehearsal};
use crate::supervisor::daemon::runs::Runs;
use crate::supervisor::event_loop::{EventLoop, Handler};

struct Trial {
    attempt: Attempt,
    runs: Runs,
    is_interrupted: bool,
}

/// Fails with the reason why a daemon would refuse the recipe.
pub fn try_warming(plan: &Plan, rehearsal: &Rehearsal) -> Result<()> {
    let (mut outcome, report) = std::io::pipe()?;
    let data = (plan.clone(), Rehearsal { most_rounds: 0, ..rehearsal.clone() });
    let child =
        process::spawn(|| process::finish_with(data, vec![report.into()], StandardStreams::Keep, run))?;
    let mut reason = String::new();
    outcome.read_to_string(&mut reason)?;
    let status = process::wait_for(child);
    ensure!(reason.is_empty(), reason);
    ensure!(status == Some(WaitStatus::Exited(0)), "its trial was interrupted");
    Ok(())
}

fn run((plan, mut rehearsal): (Plan, Rehearsal), mut kept: Vec<OwnedFd>) -> i32 {
    let Some(mut report) = kept.pop().map(File::from) else { return 1 };
    logging::set_filter(None);
    rehearsal.surroundings.terminals = Terminals::NONE;
    let supervise = || -> Result<()> {
        let events = EventLoop::new(&[libc::SIGHUP, libc::SIGINT, libc::SIGTERM])?;
        nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGTERM)?;
        let scratch = Scratch::create(&rehearsal.scratch)?;
        let attempt = Attempt::start(&plan, rehearsal, scratch, Terminals::NONE)?;
        events.run(&mut Trial { attempt, runs: Runs::default(), is_interrupted: false })?
    };
    supervise().map_or_else(|error| write!(report, "{error:#}").map_or(1, |()| 1), |()| 0)
}

impl Handler for Trial {
    type End = Result<()>;

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.attempt.descriptors().chain(self.runs.descriptors()).collect()
    }

    fn deadline(&self) -> Deadline {
        self.attempt.template.deadline()
    }

    fn on_readable(&mut self, readable: &Readable) {
        self.attempt.on_readable(readable);
        self.runs.on_readable(readable);
    }

    fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.attempt.on_child(child, status);
        self.runs.on_child(child, status);
    }

    fn on_signal(&mut self, _: i32) {
        self.is_interrupted = true;
    }

    fn on_turn(&mut self) -> ControlFlow<Result<()>> {
        match self.attempt.on_turn(&mut self.runs) {
            Err(failure) => ControlFlow::Break(Err(anyhow!("{failure}"))),
            Ok(()) if self.is_interrupted => ControlFlow::Break(Err(anyhow!("its trial was interrupted"))),
            Ok(()) if self.attempt.has_passed() => ControlFlow::Break(Ok(())),
            Ok(()) => ControlFlow::Continue(()),
        }
    }
}
