//! The event loop of a zygote that serves `--fork` clients.

use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use nix::sys::signalfd::SignalFd;
use serde_json::json;

use super::callers::{Callers, Connection};
use super::generation::{Doomed, Failure, Generation};
use super::learning::Learning;
use super::queue::Queue;
use super::runs::Runs;
use super::{housekeeping, pending_signals, take_charge};
use crate::fork::channel::{Deadline, Readable, after, has_passed, now};
use crate::fork::client::Ticket;
use crate::fork::identity::Identity;
use crate::fork::procfs::Table;
use crate::fork::protocol::{Reply, Request, RunRequest, WorkerEvent};
use crate::fork::refusal;
use crate::fork::runtime_dir::{Claim, SOCKET};
use crate::fork::sys::descriptors;
use crate::fork::sys::process::{self, Fate};

const DEFAULT_IDLE_TIME: Duration = Duration::from_secs(900);
/// The first caller runs directly. Booting beside it would slow it down, so that waits up to this long.
const BOOT_DELAY: Duration = Duration::from_secs(2);
const SPARES: usize = 2;

/// Why the zygote stops serving.
enum End {
    Retired(String),
    Failed(Failure),
}

pub struct Server<'a> {
    ticket: &'a Ticket<'a>,
    name: String,
    foreground: bool,
    claim: Option<Claim>,
    signals: SignalFd,
    /// Wakes when the socket is removed, alone or with its directory.
    socket_watch: Option<Inotify>,
    starter_exit: Option<OwnedFd>,
    boot_at: Deadline,
    current: Option<Generation>,
    /// Booting with more learned classes, to replace `current`.
    next: Option<Generation>,
    learning: Learning,
    callers: Callers,
    waiting: Queue,
    runs: Runs,
    doomed: Doomed,
    started: Instant,
    last_used: Instant,
    idle_time: Duration,
}

impl<'a> Server<'a> {
    /// `starter` is the client that wants a background zygote. `None` if another has the name.
    pub fn open(ticket: &'a Ticket<'a>, starter: Option<i32>) -> Result<Option<Self>> {
        let (foreground, signals) = (starter.is_none(), take_charge()?);
        let name = ticket.key.name(foreground);
        let Some(claim) = ticket.directory.claim(&name)? else { return Ok(None) };
        let starter_exit = starter.and_then(|pid| descriptors::watch_process(pid).ok());
        let watch = |watch: &Inotify| {
            watch.add_watch(&ticket.directory.file(&name, SOCKET), AddWatchFlags::IN_ATTRIB).is_ok()
        };
        let default_idle_time = if foreground { Duration::ZERO } else { DEFAULT_IDLE_TIME };
        Ok(Some(Self {
            ticket,
            foreground,
            claim: Some(claim),
            signals,
            socket_watch: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok().filter(watch),
            boot_at: if starter_exit.is_some() { after(BOOT_DELAY) } else { now() },
            starter_exit,
            current: None,
            next: None,
            learning: Learning::load(&ticket.directory, &name),
            name,
            callers: Callers::default(),
            waiting: Queue::default(),
            runs: Runs::default(),
            doomed: Doomed::default(),
            started: Instant::now(),
            last_used: Instant::now(),
            idle_time: ticket.plan.invocation.options.idle_timeout.unwrap_or(default_idle_time),
        }))
    }

    pub fn run(mut self) -> Result<i32> {
        if !self.foreground {
            housekeeping::make_room(&self.ticket.directory, &self.name);
        }
        let end = loop {
            if let Err(end) = self.turn() {
                break end;
            }
        };
        self.retire(&end);
        self.outlive_children()?;
        match end {
            End::Failed(failure) if self.foreground => failure.report(),
            _ => Ok(0),
        }
    }

    fn turn(&mut self) -> Result<(), End> {
        let readable = self.wait().map_err(|error| End::Retired(format!("{error:#}")))?;
        let (signals, children) = self.signals_and_children(&readable);
        self.tend_runs(&readable, &children);
        let tended = self.tend_templates(&readable, &children);
        self.hear_callers(&readable)?;
        tended?;
        if signals.iter().any(|&signal| signal != libc::SIGCHLD) {
            return Err(End::Retired("the zygote was told to stop".into()));
        }
        self.dispatch()?;
        if let Some(watch) = self.socket_watch.as_ref().filter(|watch| readable.has(watch)) {
            let _ = watch.read_events();
            if !self.claim.as_ref().is_some_and(Claim::is_intact) {
                return Err(End::Retired("the zygote's socket was removed".into()));
            }
        }
        if !self.foreground {
            housekeeping::trim_log();
        }
        if has_passed(self.idle_deadline()) {
            Err(End::Retired("the zygote was idle".into()))
        } else {
            Ok(())
        }
    }

    fn wait(&self) -> Result<Readable> {
        let templates = || self.current.iter().chain(&self.next);
        let mut watched = vec![self.signals.as_fd()];
        watched.extend(self.claim.iter().map(|claim| claim.listener.as_fd()));
        watched.extend(
            self.socket_watch.iter().map(AsFd::as_fd).chain(self.starter_exit.iter().map(AsFd::as_fd)),
        );
        watched.extend(templates().flat_map(Generation::descriptors).chain(self.callers.descriptors()));
        watched.extend(self.runs.descriptors());
        let rebuild_at = self.learning.deadline().filter(|_| self.can_rebuild());
        let deadlines = [
            self.boot_at,
            self.waiting.deadline(),
            self.callers.deadline(),
            self.idle_deadline(),
            rebuild_at,
        ];
        Readable::wait(
            watched,
            deadlines.into_iter().chain(templates().map(Generation::deadline)).flatten().min(),
        )
    }

    fn signals_and_children(&self, readable: &Readable) -> (Vec<i32>, Vec<(i32, Fate)>) {
        if readable.has(&self.signals) {
            (pending_signals(&self.signals), std::iter::from_fn(process::reap).collect())
        } else {
            Default::default()
        }
    }

    fn is_ready(&self) -> bool {
        self.current.as_ref().is_some_and(Generation::is_frozen)
    }

    fn can_rebuild(&self) -> bool {
        self.is_ready() && self.next.is_none()
    }

    fn idle_deadline(&self) -> Deadline {
        let is_idle = self.is_ready() && self.runs.is_empty() && self.waiting.is_empty();
        self.last_used.checked_add(self.idle_time).filter(|_| is_idle && !self.idle_time.is_zero())
    }

    fn tend_runs(&mut self, readable: &Readable, children: &[(i32, Fate)]) {
        if !self.runs.is_empty() || !self.is_ready() {
            self.last_used = Instant::now();
        }
        for (template, lesson) in self.runs.advance(readable, children) {
            match (lesson, self.current.as_mut().filter(|current| current.pid == template)) {
                (WorkerEvent::Loaded(classes), _) => {
                    self.learning.note(&classes, &self.ticket.directory, &self.name)
                }
                (WorkerEvent::Touched(pages), Some(current)) => current.spares.learn(pages),
                _ => {}
            }
        }
    }

    fn start_template(&mut self) -> Result<Generation> {
        Generation::start(&self.ticket.plan, self.learning.for_template(), &[])
    }

    fn tend_templates(&mut self, readable: &Readable, children: &[(i32, Fate)]) -> Result<(), End> {
        if let Some(next) = &mut self.next {
            match next.advance(readable, children) {
                Ok(()) if next.spares.has_ready() => self.current = self.next.take(),
                Ok(()) => next.keep_spares(SPARES),
                Err(failure) => {
                    tracing::info!("keeping the template; one with more classes failed: {failure}");
                    self.next = None;
                }
            }
        }
        if let Some(current) = &mut self.current {
            let advanced = current.advance(readable, children);
            self.doomed.take_from(current);
            match advanced {
                Err(Failure::Lost(reason)) => self.rebuild_or_retire(reason)?,
                Err(failure) => return Err(End::Failed(failure)),
                Ok(()) => {}
            }
        }
        if has_passed(self.boot_at) || self.starter_exit.as_ref().is_some_and(|exit| readable.has(exit)) {
            (self.boot_at, self.starter_exit) = (None, None);
            let started = self.start_template();
            self.current =
                Some(started.map_err(|error| End::Failed(Failure::Refused(format!("{error:#}"))))?);
        } else if self.can_rebuild() && self.learning.is_due() {
            self.next = self.start_template().ok();
        }
        Ok(())
    }

    /// A background zygote makes way for one that the next caller starts, with that caller's environment.
    fn rebuild_or_retire(&mut self, reason: String) -> Result<(), End> {
        if !self.foreground {
            return Err(End::Retired(reason));
        }
        tracing::info!("rebuilding: {reason}");
        (self.current, self.next, self.boot_at) = (None, None, now());
        Ok(())
    }

    fn hear_callers(&mut self, readable: &Readable) -> Result<(), End> {
        let Some(claim) = &self.claim else { return Ok(()) };
        let mut outcome = Ok(());
        for (client, request) in self.callers.advance(&claim.listener, readable) {
            match request {
                Request::Status => client.tell(&Reply::Status(self.status())),
                Request::Run(request) => outcome = outcome.and(self.admit(client, *request)),
            }
        }
        outcome
    }

    fn admit(&mut self, client: Connection, request: RunRequest) -> Result<(), End> {
        let pid = client.peer.pid();
        let identity = Table::of(pid, "status").and_then(|status| Identity::of(pid, &status));
        let mut checked =
            identity.and_then(|identity| self.ticket.identity.check_equal(&identity, self.foreground));
        let outranks = !self.ticket.caller.limits.cover(&request.limits);
        if outranks && self.foreground {
            checked = Err(anyhow!("the caller has higher limits or priority than the zygote"));
        }
        if let Err(reason) = checked {
            client.decline(&reason);
            return Ok(());
        }
        let is_outdated = request.key != self.ticket.key.exact;
        self.idle_time = request.idle_seconds.map_or(self.idle_time, Duration::from_secs);
        if request.waits_for_boot && self.boot_at.is_some() {
            self.boot_at = now();
        }
        self.waiting.push(client, request);
        match (is_outdated, outranks) {
            (true, _) => Err(End::Retired("the launcher or a wildcard's directory has changed".into())),
            (_, true) => Err(End::Retired("the zygote had lower limits or priority than its caller".into())),
            _ => Ok(()),
        }
    }

    /// Pairs waiting clients with spares, and orders more spares.
    fn dispatch(&mut self) -> Result<(), End> {
        let can_start = |current: &&Generation| current.spares.has_ready() && !self.waiting.is_empty();
        // Each waiting client asked before this check, so it sees every change that they could have made.
        if let Some(changed) =
            self.current.as_ref().filter(can_start).and_then(|current| current.inputs.first_change())
        {
            self.rebuild_or_retire(format!("{} has changed", changed.display()))?;
        }
        if let Some(current) = self.current.as_mut().filter(|current| current.is_frozen()) {
            while current.spares.has_ready()
                && let Some((client, request)) = self.waiting.pop()
                && let Some(spare) = current.spares.take()
            {
                self.runs.start(spare, current.pid, client, request);
                self.claim.iter().for_each(Claim::note_use);
            }
            // While a run is under way and a spare is left, forking would only compete with the run.
            let can_wait = self.runs.live() > 0 && current.spares.has_ready();
            current.keep_spares(if can_wait { 1 } else { SPARES + self.waiting.len() });
        } else {
            let reply = Reply::Declined("the zygote is still starting".into());
            self.waiting.dismiss(&reply, |request| !request.waits_for_boot);
        }
        self.waiting.reassure();
        Ok(())
    }

    fn status(&self) -> String {
        let invocation = self.ticket.plan.invocation;
        let departing = self.runs.departing();
        let is_learning = departing > 0 || self.next.is_some() || self.learning.deadline().is_some();
        json!({
            "pid": std::process::id(),
            "state": if !self.is_ready() { "starting" } else if is_learning { "learning" } else { "ready" },
            "jdk": invocation.jdk.home.to_string_lossy(),
            "program": invocation.java.target.as_ref().map(|target| String::from_utf8_lossy(&target.name)),
            "age_seconds": self.started.elapsed().as_secs(),
            "runs": self.runs.total,
            "workers": self.runs.live() - departing,
            "learned_classes": self.learning.class_count(),
            "template_pid": self.current.as_ref().map(|current| current.pid),
            "spare_pids": self.current.as_ref().map(|current| current.spares.pids()).unwrap_or_default(),
        })
        .to_string()
    }

    /// Gives up the name first, so that the clients who are turned away can start a successor.
    fn retire(&mut self, end: &End) {
        let reply = match end {
            End::Retired(reason) | End::Failed(Failure::Lost(reason)) => Reply::Retired(reason.clone()),
            End::Failed(Failure::Boot(transcript, status)) => Reply::BootFailed(transcript.clone(), *status),
            End::Failed(Failure::Refused(reason)) => {
                if let Some(current) = self.current.as_ref().filter(|_| !self.foreground) {
                    refusal::remember(&self.ticket.directory, &self.ticket.key, &current.inputs, reason);
                }
                Reply::Declined(reason.clone())
            }
        };
        // An application's exception may quote the environment, which stays out of the log.
        let logged = if let End::Retired(reason) = end { reason } else { "the template failed" };
        tracing::info!("retiring: {logged}");
        (self.claim, self.current, self.next, self.callers) = (None, None, None, Callers::default());
        self.waiting.dismiss(&reply, |_| true);
    }

    /// Lets running workers finish, and leaves no zombie.
    fn outlive_children(&mut self) -> Result<()> {
        while process::has_children() {
            let readable = Readable::wait(self.runs.descriptors().chain([self.signals.as_fd()]), None)?;
            let (_, children) = self.signals_and_children(&readable);
            self.runs.advance(&readable, &children);
        }
        Ok(())
    }
}
