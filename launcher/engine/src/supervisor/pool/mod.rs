//! `--workers`: keeps a number of workers running `main`, and replaces them without a gap.

mod group;

use std::ops::ControlFlow;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::Duration;

use anyhow::{Result, ensure};
use group::{Group, LONGEST_BACKOFF, Slot, State, Worker};
use libc::{SIGHUP, SIGINT, SIGKILL, SIGTERM};
use os::poll::{Deadline, Readable, after, has_passed, now};
use os::process::WaitStatus;
use os::{Pid, failure};

use super::event_loop::{EventLoop, Handler, earliest};
use super::template_handle::{DeleteOnExit, Failure, TemplateHandle};
use crate::spec::caller::{Caller, StandIns};
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Plan, Purpose, Spec, eligibility, settings};

const DEFAULT_STOP_SECONDS: u32 = 10;
/// New workers must survive this long before a reload stops the old ones.
const PROBATION: Duration = Duration::from_secs(1);

struct Pool {
    plan: Plan,
    caller: Caller,
    size: u16,
    serving: Option<Group>,
    /// The first group, or that of a reload, until it has proved itself.
    candidate: Option<Group>,
    probation_ends: Deadline,
    reload_at: Deadline,
    /// Workers that were asked to stop, and when they are killed.
    stopping: Vec<(Worker, Deadline)>,
    /// Held across reloads, so that connections queue instead of being refused.
    listeners: Vec<(String, OwnedFd)>,
    delete_on_exit: DeleteOnExit,
    is_shutting_down: bool,
    had_to_kill: bool,
    /// Why the first group did not start.
    failure: Option<Failure>,
}

/// Runs a pool until a signal stops it or every worker is done. Returns the exit status.
pub fn run_pool(spec: &Spec, size: u16) -> Result<i32> {
    ensure!(spec.invocation.runs_main(), "--workers needs a class, jar, module or source file to run");
    let stand_ins = StandIns::open()?;
    let caller =
        eligibility::check(spec, &VmInputs::of(&spec.invocation)).and_then(|()| Caller::observe(&stand_ins));
    let caller = caller.map_err(|error| failure::cannot_fork(format!("{error:#}")))?;
    let mut pool = Pool {
        plan: Plan::new(spec, Purpose::Pool, &caller),
        caller,
        size,
        serving: None,
        candidate: None,
        probation_ends: None,
        reload_at: now(),
        stopping: Vec::new(),
        listeners: Vec::new(),
        delete_on_exit: DeleteOnExit::default(),
        is_shutting_down: false,
        had_to_kill: false,
        failure: None,
    };
    EventLoop::new(&[SIGHUP, SIGINT, SIGTERM])?.run(&mut pool)?;
    pool.failure.take().map_or(Ok(pool.had_to_kill.into()), Failure::report)
}

fn say(news: String) {
    failure::note("launcher: %s", &[news.as_bytes()]);
}

impl Handler for Pool {
    type End = ();

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.groups().flat_map(|group| &group.template).flat_map(TemplateHandle::descriptors).collect()
    }

    fn deadline(&self) -> Deadline {
        let next_step = if self.candidate.is_some() { self.probation_ends } else { self.reload_at };
        let kills = self.stopping.iter().map(|(_, kill_at)| *kill_at);
        earliest(self.groups().map(Group::deadline).chain(kills).chain([next_step]))
    }

    fn on_readable(&mut self, readable: &Readable) {
        self.groups_mut()
            .flat_map(|group| &mut group.template)
            .for_each(|template| template.on_readable(readable));
    }

    fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.stopping.retain(|(worker, _)| worker.pid != child || !status.has_ended());
        self.groups_mut().for_each(|group| group.on_child(child, status));
    }

    fn on_signal(&mut self, signal: i32) {
        match (signal, self.is_shutting_down) {
            (SIGHUP, false) => self.reload_at = now(),
            (SIGHUP, true) => {}
            (_, false) => self.shut_down(),
            // A second signal ends the wait for the workers' shutdown hooks.
            (_, true) => self.stopping.iter_mut().for_each(|(_, kill_at)| *kill_at = kill_at.and(now())),
        }
    }

    fn on_turn(&mut self) -> ControlFlow<()> {
        self.kill_overdue_workers();
        self.maintain_serving();
        if let Err(failure) = self.maintain_candidate() {
            self.reject_candidate(failure);
        }
        if self.candidate.is_none() && has_passed(self.reload_at) {
            self.reload();
        }
        if self.serving.as_ref().is_some_and(|group| group.slots.iter().all(Slot::is_done)) {
            self.shut_down();
        }
        if self.is_shutting_down && self.stopping.is_empty() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

impl Pool {
    fn groups(&self) -> impl Iterator<Item = &Group> {
        self.serving.iter().chain(&self.candidate)
    }

    fn groups_mut(&mut self) -> impl Iterator<Item = &mut Group> {
        self.serving.iter_mut().chain(&mut self.candidate)
    }

    fn kill_overdue_workers(&mut self) {
        for (worker, kill_at) in self.stopping.iter_mut().filter(|(_, kill_at)| has_passed(*kill_at)) {
            say(format!("worker {} did not stop in time and is killed", worker.pid));
            worker.pid.signal_group(SIGKILL);
            (*kill_at, self.had_to_kill) = (None, true);
        }
    }

    fn reload(&mut self) {
        (self.reload_at, self.probation_ends) = (None, None);
        self.plan.spec.invocation.java.refresh_wildcards();
        let is_done = |index: usize| self.serving.as_ref().is_some_and(|group| group.slots[index].is_done());
        let slots = (0..self.size.into()).map(|index| Slot::new(is_done(index))).collect();
        match TemplateHandle::start(&self.plan, Vec::new(), &self.listeners) {
            Ok(template) => {
                self.candidate = Some(Group { template: Some(template), slots, crashes: Vec::new() })
            }
            Err(error) => self.reject_candidate(Failure::Refused(format!("{error:#}"))),
        }
    }

    fn maintain_serving(&mut self) {
        let Some(group) = &mut self.serving else { return };
        group.crashes.drain(..).for_each(|crash| say(format!("{crash}; replacing it")));
        if let Err(failure) = group.fill_slots(&self.caller, &self.plan.spec) {
            say(format!("{failure}; reloading"));
            (group.template, self.reload_at) = (None, now());
        }
    }

    fn maintain_candidate(&mut self) -> Result<(), Failure> {
        let Some(group) = &mut self.candidate else { return Ok(()) };
        if let Some(crash) = group.crashes.pop() {
            return Err(Failure::Refused(format!("the new {crash}")));
        }
        group.fill_slots(&self.caller, &self.plan.spec)?;
        let is_full = group.slots.iter().all(|slot| slot.start_at().is_none());
        let Some(template) = group.template.as_mut().filter(|template| template.is_frozen()) else {
            return Ok(());
        };
        self.delete_on_exit.take_from(template);
        self.probation_ends = self.probation_ends.or(after(PROBATION).filter(|_| is_full));
        if self.serving.is_none() || has_passed(self.probation_ends) {
            self.listeners = std::mem::take(&mut template.listeners);
            let old = std::mem::replace(&mut self.serving, self.candidate.take());
            self.stop_workers(old);
        }
        Ok(())
    }

    fn reject_candidate(&mut self, failure: Failure) {
        let failed = self.candidate.take();
        self.stop_workers(failed);
        let Some(serving) = &self.serving else {
            self.failure = Some(failure);
            return self.shut_down();
        };
        say(format!("the reload failed, so the old workers stay: {failure}"));
        // Without a template, crashed workers cannot be replaced, so the reload is tried again.
        self.reload_at = self.reload_at.or(after(LONGEST_BACKOFF).filter(|_| serving.template.is_none()));
    }

    fn stop_workers(&mut self, group: Option<Group>) {
        let kill_at = after(settings::seconds("LAUNCHER_STOP_TIMEOUT", DEFAULT_STOP_SECONDS));
        for slot in group.into_iter().flat_map(|group| group.slots) {
            if let State::Running(worker) = slot.state {
                worker.pid.signal(SIGTERM);
                self.stopping.push((worker, kill_at));
            }
        }
    }

    fn shut_down(&mut self) {
        let templates: Vec<_> =
            self.groups().flat_map(|group| &group.template).flat_map(TemplateHandle::pids).collect();
        (self.is_shutting_down, self.reload_at, self.had_to_kill) = (true, None, false);
        self.listeners.clear();
        for group in [self.serving.take(), self.candidate.take()] {
            self.stop_workers(group);
        }
        templates.into_iter().for_each(Pid::wait);
    }
}
