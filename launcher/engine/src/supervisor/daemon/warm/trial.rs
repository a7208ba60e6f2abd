//! A short rehearsal and its check without a daemon, which tell `--train` whether a program will be warm.

use std::ops::ControlFlow;
use std::os::fd::BorrowedFd;

use anyhow::{Context, Result, anyhow};
use os::poll::{Deadline, Readable};
use os::process::WaitStatus;
use os::terminal::Terminals;
use os::{Pid, logging};

use super::attempt::Attempt;
use crate::helper::Helper;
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
    let data = (plan.clone(), Rehearsal { most_rounds: 0, ..rehearsal.clone() });
    let mut helper = Helper::start("trial", &plan.spec, data, Vec::new(), |(plan, rehearsal), _, _| {
        supervise(&plan, rehearsal).map_err(|error| format!("{error:#}"))
    })?;
    let outcome = helper.receive(None);
    helper.pid.wait();
    outcome?.context("the trial was interrupted")?.map_err(|reason| anyhow!(reason))
}

fn supervise(plan: &Plan, mut rehearsal: Rehearsal) -> Result<()> {
    logging::set_filter(None);
    rehearsal.surroundings.terminals = Terminals::NONE;
    let events = EventLoop::new(&[libc::SIGHUP, libc::SIGINT, libc::SIGTERM])?;
    nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGTERM)?;
    let scratch = Scratch::create(&rehearsal.scratch)?;
    let attempt = Attempt::start(plan, rehearsal, scratch, Terminals::NONE)?;
    events.run(&mut Trial { attempt, runs: Runs::default(), is_interrupted: false })?
}

impl Handler for Trial {
    type End = Result<()>;

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.attempt
            .template
            .descriptors()
            .chain(self.attempt.checker_descriptor())
            .chain(self.runs.descriptors())
            .collect()
    }

    fn deadline(&self) -> Deadline {
        self.attempt.template.deadline()
    }

    fn on_readable(&mut self, readable: &Readable) {
        self.attempt.template.on_readable(readable);
        self.attempt.read_checker(readable);
        self.runs.on_readable(readable);
    }

    fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.attempt.template.on_child(child, status);
        self.runs.on_child(child, status);
    }

    fn on_signal(&mut self, _: i32) {
        self.is_interrupted = true;
    }

    fn on_turn(&mut self) -> ControlFlow<Result<()>> {
        match self.attempt.on_turn(&mut self.runs) {
            Err(failure) => ControlFlow::Break(Err(anyhow!("{failure}"))),
            Ok(()) if self.is_interrupted => ControlFlow::Break(Err(anyhow!("the trial was interrupted"))),
            Ok(()) if self.attempt.has_passed() => ControlFlow::Break(Ok(())),
            Ok(()) => ControlFlow::Continue(()),
        }
    }
}
