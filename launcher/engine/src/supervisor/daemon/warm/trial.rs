//! A short rehearsal and its check without a daemon, which tell `--train` whether a program will be warm.

use std::ops::ControlFlow;
use std::os::fd::BorrowedFd;

use anyhow::{Context, Result, anyhow};
use os::poll::{Deadline, Readable};
use os::process::WaitStatus;
use os::{Pid, logging};

use super::attempt::Attempt;
use crate::helper::Helper;
use crate::spec::{Plan, Rehearsal};
use crate::supervisor::daemon::runs::Runs;
use crate::supervisor::event_loop::{EventLoop, Handler};

struct Trial {
    attempt: Attempt,
    runs: Runs,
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

fn supervise(plan: &Plan, rehearsal: Rehearsal) -> Result<()> {
    logging::set_filter(None);
    let events = EventLoop::new(&[])?;
    events.run(&mut Trial { attempt: Attempt::start(plan, rehearsal)?, runs: Runs::default() })?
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

    fn on_signal(&mut self, _: i32) {}

    fn on_turn(&mut self) -> ControlFlow<Result<()>> {
        match self.attempt.on_turn(&mut self.runs) {
            Err(failure) => ControlFlow::Break(Err(anyhow!("{failure}"))),
            Ok(()) if self.attempt.has_passed() => ControlFlow::Break(Ok(())),
            Ok(()) => ControlFlow::Continue(()),
        }
    }
}
