//! `--workers`: keeps a number of workers running `main`, and replaces them without a gap.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::sys::signalfd::SignalFd;

use super::crew::{Crew, LONGEST_BACKOFF, Slot, Worker, ending_of, say};
use super::generation::{Doomed, Failure, Generation};
use super::{pending_signals, take_charge};
use crate::cli::Invocation;
use crate::fork::caller::Caller;
use crate::fork::channel::{Deadline, Readable, after, has_passed, now};
use crate::fork::sys::process::{self, Fate};
use crate::fork::sys::signals;
use crate::fork::vm_inputs::VmInputs;
use crate::fork::{Plan, eligibility, seconds_setting};
use os::failure;

const DEFAULT_STOP_SECONDS: u32 = 10;
/// New workers must survive this long before a reload stops the old ones.
const PROBATION: Duration = Duration::from_secs(1);

struct Pool<'a> {
    plan: Plan<'a>,
    caller: &'a Caller,
    signals: SignalFd,
    serving: Option<Crew>,
    /// The first crew, or that of a reload, and when its probation ends.
    candidate: Option<(Crew, Deadline)>,
    reload_at: Deadline,
    /// Workers that were asked to stop, and when they are killed.
    leaving: Vec<(Worker, Deadline)>,
    /// Held across reloads, so that connections queue instead of being refused.
    listeners: Vec<(String, std::os::fd::OwnedFd)>,
    doomed: Doomed,
    had_to_kill: bool,
}

pub fn run_pool(invocation: &Invocation, size: u16) -> Result<i32> {
    ensure!(eligibility::runs_main(invocation), "--workers needs a class, jar, module or source file to run");
    let caller = eligibility::check(invocation, &VmInputs::of(invocation)).and_then(|()| Caller::observe());
    let caller = caller.map_err(|error| failure::cannot_fork(format!("{error:#}")))?;
    let mut pool = Pool {
        plan: Plan { is_pool: true, ..caller.plan(invocation) },
        caller: &caller,
        signals: take_charge()?,
        serving: None,
        candidate: None,
        reload_at: now(),
        leaving: Vec::new(),
        listeners: Vec::new(),
        doomed: Doomed::default(),
        had_to_kill: false,
    };
    let outcome = pool.serve(size);
    pool.stop()?;
    outcome?.map_or(Ok(pool.had_to_kill.into()), Failure::report)
}

impl Pool<'_> {
    /// Runs until told to stop or every worker is done. Returns the failure of the first template.
    fn serve(&mut self, size: u16) -> Result<Option<Failure>> {
        loop {
            let readable = self.wait()?;
            let signals = pending_signals(&self.signals);
            let children = self.reap();
            if signals.iter().any(|signal| matches!(*signal, libc::SIGTERM | libc::SIGINT)) {
                // The crews must learn of these deaths, or they would be waited for.
                self.crews().for_each(|crew| drop(crew.note_exits(&children)));
                return Ok(None);
            }
            if signals.contains(&libc::SIGHUP) {
                self.reload_at = now();
            }
            self.tend_serving(&readable, &children);
            if let Err(failure) = self.tend_candidate(&readable, &children) {
                let failed = self.candidate.take().map(|(crew, _)| crew);
                self.dismiss(failed);
                let Some(serving) = &self.serving else { return Ok(Some(failure)) };
                say(format!("the reload failed, so the old workers stay: {failure}"));
                self.reload_at =
                    self.reload_at.or(after(LONGEST_BACKOFF).filter(|_| serving.template.is_none()));
            }
            if self.candidate.is_none() && has_passed(self.reload_at) {
                self.reload(size)?;
            }
            if self
                .serving
                .as_ref()
                .is_some_and(|crew| crew.slots.iter().all(|(slot, _)| matches!(slot, Slot::Done)))
            {
                return Ok(None);
            }
        }
    }

    fn crews(&mut self) -> impl Iterator<Item = &mut Crew> {
        self.serving.iter_mut().chain(self.candidate.iter_mut().map(|(crew, _)| crew))
    }

    fn wait(&self) -> Result<Readable> {
        let crews = || self.serving.iter().chain(self.candidate.iter().map(|(crew, _)| crew));
        let watched = crews().flat_map(|crew| &crew.template).flat_map(Generation::descriptors);
        let deadlines = crews().map(Crew::deadline).chain(self.leaving.iter().map(|(_, deadline)| *deadline));
        let next_step = self.candidate.as_ref().map_or(self.reload_at, |(_, probation)| *probation);
        Readable::wait(watched.chain([self.signals.as_fd()]), deadlines.chain([next_step]).flatten().min())
    }

    /// As pid 1 this also reaps orphans, which nothing here knows.
    fn reap(&mut self) -> Vec<(i32, Fate)> {
        let children: Vec<_> = std::iter::from_fn(process::reap).collect();
        self.leaving.retain(|(worker, _)| ending_of(worker, &children).is_none());
        for (worker, deadline) in self.leaving.iter_mut().filter(|(_, deadline)| has_passed(*deadline)) {
            say(format!("worker {} did not stop in time and is killed", worker.pid));
            signals::send(-worker.pid, libc::SIGKILL);
            (*deadline, self.had_to_kill) = (None, true);
        }
        children
    }

    fn reload(&mut self, size: u16) -> Result<()> {
        let invocation = self.plan.invocation.refreshed();
        let template = Generation::start(
            &Plan { invocation: &invocation, ..self.plan.clone() },
            Vec::new(),
            &self.listeners,
        );
        let is_done = |index: usize| {
            self.serving.as_ref().is_some_and(|crew| matches!(crew.slots[index].0, Slot::Done))
        };
        let slot =
            |index| (if is_done(index) { Slot::Done } else { Slot::Empty { not_before: Instant::now() } }, 0);
        let slots = (0..size.into()).map(slot).collect();
        self.reload_at = None;
        match template {
            Ok(template) => self.candidate = Some((Crew { template: Some(template), slots }, None)),
            Err(error) if self.serving.is_some() => {
                say(format!("the reload failed, so the old workers stay: {error:#}"))
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn tend_serving(&mut self, readable: &Readable, children: &[(i32, Fate)]) {
        let Some(crew) = &mut self.serving else { return };
        crew.note_exits(children).into_iter().for_each(|crash| say(format!("{crash}; replacing it")));
        if let Err(failure) = crew.advance(readable, children, self.caller, self.plan.invocation) {
            say(format!("{failure}; reloading"));
            (crew.template, self.reload_at) = (None, now());
        }
    }

    fn tend_candidate(&mut self, readable: &Readable, children: &[(i32, Fate)]) -> Result<(), Failure> {
        let Some((crew, probation)) = &mut self.candidate else { return Ok(()) };
        if let Some(crash) = crew.note_exits(children).pop() {
            return Err(Failure::Refused(format!("the new {crash}")));
        }
        crew.advance(readable, children, self.caller, self.plan.invocation)?;
        let is_staffed = !crew.slots.iter().any(|(slot, _)| matches!(slot, Slot::Empty { .. }));
        let Some(template) = crew.template.as_mut().filter(|template| template.is_frozen()) else {
            return Ok(());
        };
        self.doomed.take_from(template);
        *probation = probation.or(after(PROBATION).filter(|_| is_staffed));
        if self.serving.is_none() || has_passed(*probation) {
            self.listeners = std::mem::take(&mut template.listeners);
            let old = std::mem::replace(&mut self.serving, self.candidate.take().map(|(crew, _)| crew));
            self.dismiss(old);
        }
        Ok(())
    }

    fn dismiss(&mut self, crew: Option<Crew>) {
        let deadline = after(seconds_setting("LAUNCHER_STOP_TIMEOUT", DEFAULT_STOP_SECONDS));
        for (slot, _) in crew.into_iter().flat_map(|crew| crew.slots) {
            if let Slot::Running(worker) = slot {
                signals::send(worker.pid, libc::SIGTERM);
                self.leaving.push((worker, deadline));
            }
        }
    }

    /// Waits for the workers' shutdown hooks. A second signal ends the wait.
    fn stop(&mut self) -> Result<()> {
        let templates: Vec<_> =
            self.crews().flat_map(|crew| &crew.template).flat_map(Generation::pids).collect();
        let crews = [self.serving.take(), self.candidate.take().map(|(crew, _)| crew)];
        (self.reload_at, self.had_to_kill) = (None, false);
        self.listeners.clear();
        crews.into_iter().for_each(|crew| self.dismiss(crew));
        templates
            .into_iter()
            .for_each(|pid| _ = nix::sys::wait::waitpid(nix::unistd::Pid::from_raw(pid), None));
        while !self.leaving.is_empty() {
            self.wait()?;
            if pending_signals(&self.signals)
                .iter()
                .any(|signal| matches!(*signal, libc::SIGTERM | libc::SIGINT))
            {
                self.leaving.iter_mut().for_each(|(_, deadline)| *deadline = deadline.and(now()));
            }
            self.reap();
        }
        Ok(())
    }
}
