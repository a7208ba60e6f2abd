//! `--workers`: keeps a number of workers running `main`, and replaces them without a gap.

mod activation;
mod dumps;
mod group;
mod listeners;
mod readiness;
mod release;
mod retirement;
mod slot;
mod socket_user;
mod start;
mod status;
mod systemd;
mod worker;

use std::ops::ControlFlow;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::Duration;

use anyhow::Result;
use dumps::Dumps;
use group::Group;
use libc::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2};
use listeners::Listeners;
use os::poll::{Deadline, Readable, after, earliest, has_passed, now};
use os::process::WaitStatus;
use os::procfs::Table;
use os::signals::SignalSet;
use os::{Pid, failure};
use release::Origin;
use retirement::Retirement;
use slot::{LONGEST_BACKOFF, Slot, State};
pub use start::run_pool;
use systemd::Notifier;
use worker::Worker;

use super::event_loop::Handler;
use super::template_handle::{DeleteOnExit, Failure, TemplateHandle};
use crate::spec::key::hash;
use crate::store::learned::LearnedList;
use crate::store::pool_record::PoolRecord;
use crate::store::runtime_dir::RuntimeDir;
use crate::wire::learned::Learned;
use crate::wire::pool_status::unix_time;

const SIGNALS: [i32; 8] = [SIGHUP, SIGINT, SIGTERM, SIGQUIT, SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2];
const MOST_WORKERS: u16 = 1024;

#[derive(Clone, Copy)]
struct Timing {
    ready_timeout: Duration,
    /// How long a worker may go without answering.
    worker_timeout: Duration,
    stop_timeout: Duration,
    max_age: Option<Duration>,
}

struct Pool {
    origin: Origin,
    size: u16,
    timing: Timing,
    serving: Option<Group>,
    /// The first group until its template is frozen, or that of a reload until its workers are ready.
    candidate: Option<Group>,
    reload_at: Deadline,
    retirement: Retirement,
    listeners: Listeners,
    /// The sockets of `zygote.SharedListener`, which the next template asks for by name.
    named_listeners: Vec<(String, OwnedFd)>,
    learned: Option<LearnedList>,
    dumps: Dumps,
    notifier: Notifier,
    record: Option<PoolRecord>,
    started_at: u64,
    restarts: u64,
    reloads: u64,
    delete_on_exit: DeleteOnExit,
    is_shutting_down: bool,
    /// Why the first group did not start.
    failure: Option<Failure>,
}

fn say(news: String) {
    failure::note("launcher: %s", &[news.as_bytes()]);
}

impl Handler for Pool {
    type End = ();

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let stopping = self.retirement.workers().flat_map(Worker::descriptors);
        self.groups().flat_map(Group::descriptors).chain(stopping).collect()
    }

    fn deadline(&self) -> Deadline {
        let reload_at = self.reload_at.filter(|_| self.candidate.is_none());
        let own = [reload_at, self.recycle_at(), self.retirement.deadline(), self.dumps.deadline()];
        earliest(self.groups().map(Group::deadline).chain(own))
    }

    fn on_readable(&mut self, readable: &Readable) {
        for group in self.serving.iter_mut().chain(&mut self.candidate) {
            group.on_readable(readable, &mut self.listeners);
        }
        self.retirement.workers_mut().for_each(|worker| worker.on_readable(readable, &mut self.listeners));
    }

    fn on_child(&mut self, child: Pid, status: WaitStatus) {
        if status.has_ended() {
            self.retirement.on_end(child);
            self.dumps.on_end(child);
        }
        self.serving.iter_mut().chain(&mut self.candidate).for_each(|group| group.on_child(child, status));
    }

    fn on_signal(&mut self, signal: i32) {
        match signal {
            SIGINT | SIGTERM if self.is_shutting_down => self.retirement.kill_now(),
            SIGINT | SIGTERM => self.shut_down(),
            SIGQUIT => {
                let workers: Vec<_> = self.workers().map(|worker| (worker.index, worker.pid)).collect();
                self.dumps.request(workers.into_iter());
            }
            SIGUSR1 => self.forward_to_handlers(signal),
            SIGUSR2 => say("SIGUSR2 is ignored, since the VM uses it itself; SIGHUP reloads".into()),
            _ if self.is_shutting_down => {}
            SIGTTIN => self.resize(self.size + 1),
            SIGTTOU => self.resize(self.size - 1),
            _ => self.reload_at = now(),
        }
    }

    fn on_turn(&mut self) -> ControlFlow<()> {
        self.maintain_serving();
        if let Err(failure) = self.maintain_candidate() {
            self.reject_candidate(failure);
        }
        if self.candidate.is_none()
            && has_passed(self.reload_at)
            && let Err(error) = self.start_candidate()
        {
            self.reject_candidate(Failure::Refused(format!("{error:#}")));
        }
        match &self.serving {
            Some(group) if group.slots.iter().all(Slot::is_done) => self.shut_down(),
            Some(group) if group.is_ready() && self.candidate.is_none() => {
                self.listeners.activated.report_unused(&group.held);
                self.notifier.ready();
            }
            _ => {}
        }
        self.retirement.advance();
        self.dumps.advance();
        let status = status::describe(self);
        self.record.iter_mut().for_each(|record| record.update(&status));
        if self.is_shutting_down && self.workers().next().is_none() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

impl Pool {
    fn new(origin: Origin, size: u16, timing: Timing, listeners: Listeners, notifier: Notifier) -> Self {
        let record = PoolRecord::create();
        let record =
            record.inspect_err(|error| tracing::info!("--status will not show this pool: {error:#}"));
        // The list serves the next pool of this program in this directory too.
        let spec = &origin.plan.spec;
        let list = format!(
            "{:016x}-pool",
            hash(&[
                os::words::of(origin.directory_name()),
                spec.program(),
                os::words::of(&spec.invocation.jdk.home)
            ])
        );
        let learned = || LearnedList::read(RuntimeDir::open().ok().as_ref(), &[&list]);
        Self {
            learned: origin.plan.checkpoint().is_some_and(|it| it.learns_classes()).then(learned),
            origin,
            size,
            timing,
            serving: None,
            candidate: None,
            reload_at: now(),
            retirement: Retirement::new(timing.stop_timeout),
            listeners,
            named_listeners: Vec::new(),
            dumps: Dumps::default(),
            notifier,
            record: record.ok(),
            started_at: unix_time(),
            restarts: 0,
            reloads: 0,
            delete_on_exit: DeleteOnExit::default(),
            is_shutting_down: false,
            failure: None,
        }
    }

    fn groups(&self) -> impl Iterator<Item = &Group> {
        self.serving.iter().chain(&self.candidate)
    }

    fn workers(&self) -> impl Iterator<Item = &Worker> {
        self.groups().flat_map(Group::workers).chain(self.retirement.workers())
    }

    /// A worker without a handler would die of the signal.
    fn forward_to_handlers(&self, signal: i32) {
        let caught = |pid| Table::of(pid, "status").and_then(|status| status.number("SigCgt", 16));
        let handles = |&pid: &Pid| caught(pid).is_ok_and(|bits| SignalSet::from_bits(bits).contains(signal));
        self.workers().map(|worker| worker.pid).filter(handles).for_each(|pid| pid.signal(signal));
    }

    fn resize(&mut self, size: u16) {
        if !(1..=MOST_WORKERS).contains(&size) {
            return say(format!("the pool stays at its size, which must be from 1 to {MOST_WORKERS}"));
        }
        say(format!("the pool's size is now {size}"));
        self.size = size;
        for group in self.serving.iter_mut().chain(&mut self.candidate) {
            group.resize(size, &mut self.retirement);
        }
    }

    /// A reload replaces every worker anyway.
    fn recycle_at(&self) -> Deadline {
        self.serving.as_ref().filter(|_| self.candidate.is_none())?.recycle_at(self.timing.max_age?)
    }

    fn maintain_serving(&mut self) {
        let is_recycling_due = has_passed(self.recycle_at());
        let Some(group) = &mut self.serving else { return };
        if is_recycling_due {
            group.recycle_oldest();
            self.restarts += 1;
        }
        if let Some(learned) = &mut self.learned {
            let workers = group.slots.iter_mut().flat_map(Slot::workers_mut);
            let reports = workers.map(|worker| std::mem::take(&mut worker.reported_classes));
            for classes in reports.filter(|classes| !classes.is_empty()) {
                learned.add(RuntimeDir::open().ok().as_ref(), Learned { classes, ..Learned::default() });
            }
        }
        let maintained = group.maintain(&mut self.retirement);
        for loss in group.losses.drain(..) {
            say(format!("{loss}; replacing it"));
            self.restarts += 1;
        }
        if let Err(failure) = maintained {
            (group.template, self.reload_at) = (None, now());
            if self.reloads == 0
                && self.restarts == 0
                && group.slots.iter().all(|slot| slot.start_at().is_some())
            {
                // No worker has ever run, so this is a pool that cannot start.
                self.failure = Some(failure);
                return self.shut_down();
            }
            say(format!("{failure}; reloading"));
        }
    }

    fn start_candidate(&mut self) -> Result<()> {
        self.reload_at = None;
        if self.serving.is_some() {
            tracing::info!("reloading");
            self.notifier.reloading();
        }
        let release = self.origin.find_release()?;
        let learned = self.learned.as_ref().map(LearnedList::learned).unwrap_or_default();
        let template = TemplateHandle::start(&release.plan, learned, &self.named_listeners)?;
        let mut group = Group::new(template, release, self.timing);
        group.resize(self.size, &mut self.retirement);
        let old_slots = self.serving.iter().flat_map(|old| &old.slots);
        for (slot, _) in group.slots.iter_mut().zip(old_slots).filter(|(_, old)| old.is_done()) {
            slot.state = State::Done;
        }
        self.candidate = Some(group);
        Ok(())
    }

    fn maintain_candidate(&mut self) -> Result<(), Failure> {
        let Some(group) = &mut self.candidate else { return Ok(()) };
        let old_slots = self.serving.iter().flat_map(|old| &old.slots);
        group.slots.iter_mut().zip(old_slots).for_each(|(slot, old)| slot.follow(old));
        if group.losses.is_empty() {
            group.maintain(&mut self.retirement)?;
        }
        if let Some(loss) = group.losses.first() {
            return Err(Failure::Refused(format!("the new {loss}")));
        }
        let is_ready = group.is_ready();
        let Some(template) = group.template.as_mut().filter(|template| template.is_frozen()) else {
            return Ok(());
        };
        self.delete_on_exit.take_from(template);
        if self.serving.is_none() || is_ready {
            self.named_listeners = std::mem::take(&mut template.listeners);
            if let Some(old) = std::mem::replace(&mut self.serving, self.candidate.take()) {
                say("reloaded: the new workers are ready, and the old ones are stopping".into());
                self.reloads += 1;
                self.retirement.retire(old.into_workers());
            }
        }
        Ok(())
    }

    fn reject_candidate(&mut self, failure: Failure) {
        self.retirement.retire(self.candidate.take().into_iter().flat_map(Group::into_workers));
        let Some(serving) = &self.serving else {
            self.failure = Some(failure);
            return self.shut_down();
        };
        say(format!("the reload failed, so the old workers stay: {failure}"));
        self.notifier.reload_failed(&failure.to_string());
        // Without a template, crashed workers cannot be replaced, so the reload is tried again.
        self.reload_at = self.reload_at.or(after(LONGEST_BACKOFF).filter(|_| serving.template.is_none()));
    }

    fn shut_down(&mut self) {
        self.notifier.stopping();
        let templates: Vec<_> =
            self.groups().flat_map(|group| &group.template).flat_map(TemplateHandle::pids).collect();
        (self.is_shutting_down, self.reload_at) = (true, None);
        let groups = [self.serving.take(), self.candidate.take()];
        self.retirement.stop(groups.into_iter().flatten().flat_map(Group::into_workers));
        // A port is free again as soon as the last worker has closed it.
        self.named_listeners.clear();
        self.retirement.workers_mut().for_each(|worker| worker.sockets.release_all());
        self.retirement.advance();
        templates.into_iter().for_each(Pid::wait);
    }
}
