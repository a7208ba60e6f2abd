//! The supervisor of a zygote that serves `--fork` clients.

mod accounting;
mod boot_gate;
mod callers;
mod housekeeping;
mod idle_cpu;
mod learning;
mod placement;
mod queue;
mod runs;
pub mod start;
mod templates;
mod warm;
mod warm_attempt;

use std::ops::ControlFlow;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use accounting::Accounting;
use anyhow::{Result, ensure};
use boot_gate::BootGate;
use callers::{Callers, Connection};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use os::Pid;
use os::poll::{Deadline, Readable, has_passed};
use os::process::{self, WaitStatus};
use os::procfs::Table;
use placement::{Placement, Verdict};
use queue::Queue;
use runs::Runs;
use start::{Starter, Urgency};
use templates::{SPARES, Templates};
use warm::Warm;

use super::event_loop::{EventLoop, Handler, earliest};
use super::template_handle::{Failure, TemplateHandle};
use crate::spec::Requirements;
use crate::spec::identity::Identity;
use crate::store::refusal;
use crate::store::runtime_dir::{Claim, RuntimeDir, SOCKET};
use crate::wire::protocol::{Reply, Request, RunRequest};
use crate::wire::status::{Details, State, Status};

const DEFAULT_IDLE_TIME: Duration = Duration::from_secs(900);

/// Why the zygote stops serving.
enum End {
    Retired(String),
    Failed(Failure),
}

struct Daemon<'a> {
    requirements: &'a Requirements,
    directory: &'a RuntimeDir,
    name: String,
    foreground: bool,
    /// `None` once the daemon has retired and only waits for its workers.
    claim: Option<Claim>,
    /// Wakes the loop when the socket is removed, alone or with its directory.
    socket_watch: Option<Inotify>,
    boot_gate: BootGate,
    accounting: Accounting<'a>,
    templates: Templates<'a>,
    warm: Warm<'a>,
    placement: Placement,
    callers: Callers,
    waiting: Queue,
    runs: Runs,
    started: Instant,
    last_used: Instant,
    idle_time: Duration,
    end: Option<End>,
}

impl Handler for Daemon<'_> {
    type End = ();

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let mut watched: Vec<_> = self.claim.iter().map(|claim| claim.listener.as_fd()).collect();
        watched.extend(self.socket_watch.as_ref().map(AsFd::as_fd));
        watched.extend(self.boot_gate.descriptor());
        watched.extend(self.templates.all().flat_map(TemplateHandle::descriptors));
        watched.extend(self.warm.descriptors());
        watched.extend(self.callers.descriptors().chain(self.runs.descriptors()));
        watched
    }

    fn deadline(&self) -> Deadline {
        earliest([
            self.boot_gate.deadline(),
            self.accounting.deadline(),
            self.waiting.deadline(),
            self.callers.deadline(),
            self.idle_deadline(),
            self.templates.deadline(),
            self.warm.deadline(),
        ])
    }

    fn on_readable(&mut self, readable: &Readable) {
        if !self.runs.is_empty() || !self.templates.is_ready() {
            self.last_used = Instant::now();
        }
        self.runs.on_readable(readable).into_iter().for_each(|report| self.on_report(report));
        self.warm.on_readable(readable);
        self.templates.on_readable(readable);
        self.boot_gate.on_readable(readable);
        let Some(claim) = &self.claim else { return };
        if let Some(watch) = self.socket_watch.as_ref().filter(|watch| readable.has(watch)) {
            let _ = watch.read_events();
            if !claim.is_intact() {
                self.end.get_or_insert(End::Retired("the zygote's socket was removed".into()));
            }
        }
        for (client, request) in self.callers.on_readable(&claim.listener, readable) {
            match request {
                Request::Status => self.on_status_request(&client),
                Request::Run(request) => self.on_run_request(client, *request),
            }
        }
    }

    fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.runs.on_child(child, status).into_iter().for_each(|report| self.on_report(report));
        self.warm.on_child(child, status);
        self.templates.on_child(child, status);
    }

    fn on_signal(&mut self, _: i32) {
        self.end.get_or_insert(End::Retired("the zygote was told to stop".into()));
    }

    fn on_turn(&mut self) -> ControlFlow<()> {
        if self.claim.is_some()
            && let Err(end) = self.end.take().map_or_else(|| self.serve(), Err)
        {
            self.retire(&end);
            self.end = Some(end);
        }
        // A retired daemon stays until its workers have finished, to report their status.
        if self.claim.is_some() || process::has_children() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }
}

impl<'a> Daemon<'a> {
    /// `starter` is the client that wants a background zygote. `None` if another daemon has the name.
    fn open(
        requirements: &'a Requirements,
        directory: &'a RuntimeDir,
        starter: Option<Starter>,
    ) -> Result<Option<Self>> {
        let foreground = starter.is_none();
        let name = requirements.key.name(foreground);
        let Some(claim) = directory.claim(&name)? else { return Ok(None) };
        let accounting = Accounting::open(requirements, directory, &claim, starter.map(|it| it.urgency));
        let boot_gate = match starter {
            Some(Starter { pid, urgency: Urgency::WhenIdle { unused } }) => {
                BootGate::after_exit_of(pid, unused)
            }
            _ => BootGate::at_once(),
        };
        let watch = |watch: &Inotify| {
            watch.add_watch(&directory.file(&name, SOCKET), AddWatchFlags::IN_ATTRIB).is_ok()
        };
        let default_idle_time = if foreground { Duration::ZERO } else { DEFAULT_IDLE_TIME };
        Ok(Some(Self {
            requirements,
            directory,
            foreground,
            claim: Some(claim),
            socket_watch: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok().filter(watch),
            boot_gate,
            accounting,
            templates: Templates::new(&requirements.plan, directory, &name),
            warm: Warm::new(requirements, directory, &name),
            name,
            placement: Placement::new(requirements.key.scope),
            callers: Callers::default(),
            waiting: Queue::default(),
            runs: Runs::default(),
            started: Instant::now(),
            last_used: Instant::now(),
            idle_time: requirements.plan.spec.idle_timeout.unwrap_or(default_idle_time),
            end: None,
        }))
    }

    fn run(mut self, events: &EventLoop) -> Result<i32> {
        if !self.foreground {
            housekeeping::tidy(self.directory, &self.name);
        }
        self.end = self.accounting.make_room().err().map(End::Retired);
        events.run(&mut self)?;
        match self.end.take() {
            Some(End::Failed(failure)) if self.foreground => failure.report(),
            _ => Ok(0),
        }
    }

    fn serve(&mut self) -> Result<(), End> {
        match self.templates.on_turn() {
            Err(Failure::Lost(reason)) => self.rebuild_or_retire(reason)?,
            outcome => outcome.map_err(End::Failed)?,
        }
        if self.templates.is_ready() {
            self.boot_gate.on_booted();
        }
        if self.boot_gate.opens(self.directory) {
            self.templates.boot().map_err(End::Failed)?;
        }
        let runs_before = self.runs.total;
        self.warm.on_turn(&mut self.runs, &mut self.waiting);
        (runs_before..self.runs.total).for_each(|_| self.accounting.on_run_started());
        self.dispatch()?;
        if let Some(claim) = &self.claim {
            self.accounting
                .on_turn(claim, self.templates.current.as_ref(), self.warm.template(), self.runs.total)
                .map_err(End::Retired)?;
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

    fn idle_deadline(&self) -> Deadline {
        let is_idle = self.templates.is_ready()
            && self.runs.is_empty()
            && self.waiting.is_empty()
            && !self.warm.is_busy();
        self.last_used.checked_add(self.idle_time).filter(|_| is_idle && !self.idle_time.is_zero())
    }

    /// A background zygote makes way for one that the next caller starts, with that caller's environment.
    fn rebuild_or_retire(&mut self, reason: String) -> Result<(), End> {
        if !self.foreground {
            return Err(End::Retired(reason));
        }
        tracing::info!("rebuilding: {reason}");
        self.templates.discard();
        self.warm.discard(&mut self.waiting);
        self.boot_gate = BootGate::at_once();
        Ok(())
    }

    fn on_run_request(&mut self, mut client: Connection, request: RunRequest) {
        let pid = client.peer.pid();
        let identity = Table::of(pid, "status").and_then(|status| Identity::of(pid, &status));
        let has_higher_limits = !self.requirements.caller.limits.cover(&request.limits);
        let checked = identity.and_then(|identity| {
            self.requirements.identity.check_equal(&identity)?;
            ensure!(
                !(has_higher_limits && self.foreground),
                "the caller has higher limits or priority than the zygote"
            );
            Ok(())
        });
        // A foreground zygote was put in its cgroup on purpose, so its workers stay there.
        match checked.map(|()| (!self.foreground).then(|| self.placement.judge(os::Pid::from_raw(pid)))) {
            Err(reason) => return client.decline(&reason),
            Ok(Some(Verdict::OtherScope(scope))) => return client.tell(&Reply::OtherScope(scope)),
            Ok(Some(Verdict::Serve(entrances))) => client.cgroup_entrances = entrances,
            Ok(Some(Verdict::Outdated)) => {
                self.end = Some(End::Retired("the cgroup's limits have changed".into()))
            }
            Ok(None) => {}
        }
        if request.key != self.requirements.key.exact {
            self.end.get_or_insert(End::Retired("the launcher or a wildcard's directory has changed".into()));
        } else if has_higher_limits {
            self.end.get_or_insert(End::Retired(
                "the zygote had lower limits or priority than its caller".into(),
            ));
        }
        self.idle_time = request.idle_seconds.map_or(self.idle_time, Duration::from_secs);
        self.boot_gate.on_run_request(request.waits_for_boot);
        self.accounting.on_run_request(request.waits_for_boot);
        // A rehearsal must not get ahead of the exact template, or start in a zygote that is about to retire.
        if self.end.is_none() && (self.templates.is_ready() || request.waits_for_boot) {
            self.warm.on_run_request(client, request, &mut self.waiting);
        } else {
            self.waiting.push(client, request);
        }
    }

    fn on_report(&mut self, report: runs::Report) {
        self.warm.on_report(report).into_iter().for_each(|report| self.templates.on_report(report));
    }

    /// Pairs waiting clients with spares, and orders more spares.
    fn dispatch(&mut self) -> Result<(), End> {
        let can_start = |current: &&TemplateHandle| current.spares.has_ready() && !self.waiting.is_empty();
        // Each waiting client asked before this check, so it sees every change that they could have made.
        if let Some(changed) = self
            .templates
            .current
            .as_ref()
            .filter(can_start)
            .and_then(|current| current.inputs.first_change())
        {
            self.rebuild_or_retire(format!("{} has changed", changed.display()))?;
        }
        if let Some(current) = self.templates.current.as_mut().filter(|current| current.is_frozen()) {
            while current.spares.has_ready()
                && let Some((client, request)) = self.waiting.pop()
                && let Some(spare) = current.spares.take()
            {
                self.runs.start(spare, current.pid, client, request, false);
                self.accounting.on_run_started();
            }
            // While a run is under way and a spare is left, forking would only compete with the run.
            let can_wait = self.runs.live() > 0 && current.spares.has_ready();
            current.keep_spares(if can_wait { 1 } else { SPARES + self.waiting.len() });
        } else {
            let reply = Reply::Declined("the zygote is still starting".into());
            self.waiting.dismiss(&reply, |request| !request.waits_for_boot);
        }
        self.waiting.send_heartbeat();
        Ok(())
    }

    fn on_status_request(&self, client: &Connection) {
        let (spec, current) = (&self.requirements.plan.spec, self.templates.current.as_ref());
        let exiting = self.runs.exiting();
        let state = match (self.templates.is_ready(), exiting > 0 || self.templates.is_learning()) {
            (false, _) => State::Starting,
            (true, true) => State::Learning,
            (true, false) => State::Ready,
        };
        let details = Details {
            jdk: spec.invocation.jdk.home.to_string_lossy().into_owned(),
            program: String::from_utf8_lossy(spec.program()).into_owned(),
            age_seconds: self.started.elapsed().as_secs(),
            runs: self.runs.total,
            workers: (self.runs.live() - exiting) as u64,
            learned_classes: self.templates.learned_classes() as u64,
            template_pid: current.map(|current| current.pid),
            spare_pids: current.map(|current| current.spares.pids()).unwrap_or_default(),
            warm: self.warm.status(),
            // The client works out the rest, because that is slow and would hold up runs here.
            ..Details::default()
        };
        if let Ok(text) = serde_json::to_string(&Status { pid: Pid::own(), state, details: Some(details) }) {
            client.tell(&Reply::Status(text));
        }
    }

    /// Gives up the name first, so that the clients who are turned away can start a successor.
    fn retire(&mut self, end: &End) {
        let reply = match end {
            End::Retired(reason) | End::Failed(Failure::Lost(reason)) => Reply::Retired(reason.clone()),
            End::Failed(Failure::Boot(transcript, status)) => Reply::BootFailed(transcript.clone(), *status),
            End::Failed(Failure::Refused(reason)) => {
                if let Some(current) = self.templates.current.as_ref().filter(|_| !self.foreground) {
                    refusal::remember(self.directory, &self.requirements.key, &current.inputs, reason);
                }
                Reply::Declined(reason.clone())
            }
        };
        // An application's exception may quote the environment, which stays out of the log.
        let logged = if let End::Retired(reason) = end { reason } else { "the template failed" };
        tracing::info!("retiring: {logged}");
        // Someone may be deleting the runtime directory, which a new file in it would prevent.
        self.accounting.close(self.claim.as_ref().is_some_and(Claim::is_intact));
        (self.claim, self.socket_watch, self.boot_gate) = (None, None, BootGate::passed());
        self.templates.discard();
        self.warm.discard(&mut self.waiting);
        self.callers = Callers::default();
        self.waiting.dismiss(&reply, |_| true);
        self.waiting = Queue::default();
    }
}
