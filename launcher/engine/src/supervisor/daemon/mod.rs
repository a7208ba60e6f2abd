//! The supervisor of a zygote that serves `--fork` clients.

mod accounting;
mod boot_gate;
mod callers;
mod edits;
mod housekeeping;
mod learning;
mod pinning;
mod placement;
mod queue;
mod reporting;
mod requests;
mod runs;
mod saver;
mod shortage;
pub mod start;
mod succession;
mod templates;
pub mod warm;

use std::ops::ControlFlow;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use accounting::{Accounting, Excess};
use anyhow::Result;
use boot_gate::BootGate;
use callers::Callers;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use os::Pid;
use os::keyrings::{self, Session};
use os::poll::{Deadline, Readable, earliest, has_passed};
use os::process::{self, WaitStatus};
use pinning::Pinning;
use placement::Placement;
use queue::Queue;
use reporting::Reporting;
use runs::Runs;
use shortage::Shortage;
use start::{Starter, Urgency};
use templates::Templates;
use warm::Warm;

use super::event_loop::{EventLoop, Handler};
use super::template_handle::Failure;
use crate::class_path::loaded::Outdated;
use crate::spec::Requirements;
use crate::spec::key::hash;
use crate::store::runtime_dir::{Claim, RuntimeDir, SOCKET};
use crate::store::verdict::{TemplateId, Verdict};
use crate::wire::protocol::Reply;
use crate::wire::status::ImageStatus;

const DEFAULT_IDLE_TIME: Duration = Duration::from_secs(900);
/// The next run can be served from the image, and waits only a moment longer for that.
const IDLE_TIME_WITH_IMAGE: Duration = Duration::from_secs(180);
/// The zygote keeps one of the user's disks from being unmounted.
const IDLE_TIME_ON_DISK: Duration = Duration::from_secs(60);

/// Why the zygote stops serving.
enum End {
    Retired(String),
    ShortOfMemory(String),
    Failed(Failure),
}

impl End {
    /// The reason, if later runs will be slower for it.
    fn trouble(&self) -> Option<String> {
        match self {
            Self::Failed(failure) => Some(failure.to_string()),
            Self::Retired(_) => None,
            Self::ShortOfMemory(reason) => Some(reason.clone()),
        }
    }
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
    shortage: Shortage,
    pinning: Pinning,
    callers: Callers,
    waiting: Queue,
    runs: Runs,
    reporting: Reporting,
    started: Instant,
    last_used: Instant,
    /// As the latest run that had an opinion has asked.
    idle_time: Option<Duration>,
    end: Option<End>,
}

impl Handler for Daemon<'_> {
    type End = ();

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let mut watched: Vec<_> = self.claim.iter().map(|claim| claim.listener.as_fd()).collect();
        watched.extend(self.socket_watch.as_ref().map(AsFd::as_fd));
        watched.extend(self.boot_gate.descriptor().into_iter().chain(self.shortage.descriptor()));
        watched.extend(self.templates.succession.descriptors());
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
            self.reporting.due,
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
        self.templates.succession.on_readable(readable);
        self.boot_gate.on_readable(readable);
        self.shortage.on_readable(readable);
        let Some(claim) = &self.claim else { return };
        if let Some(watch) = self.socket_watch.as_ref().filter(|watch| readable.has(watch)) {
            let _ = watch.read_events();
            if !claim.is_intact() {
                self.end.get_or_insert(End::Retired("the zygote's socket was removed".into()));
            }
        }
        for (client, request) in self.callers.on_readable(&claim.listener, readable) {
            self.on_request(client, request);
        }
    }

    fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.reporting.on_child(self.runs.has_worker(child));
        self.runs.on_child(child, status).into_iter().for_each(|report| self.on_report(report));
        self.warm.on_child(child, status);
        self.templates.succession.on_child(child, status);
    }

    fn on_signal(&mut self, _: i32) {
        self.end.get_or_insert(End::Retired("the zygote was told to stop".into()));
    }

    fn on_turn(&mut self) -> ControlFlow<()> {
        if self.claim.is_some()
            && let Err(end) = self.end.take().map_or_else(|| self.serve(), Err)
        {
            self.retire(end);
        }
        self.report_if_due();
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
        if requirements.caller.session == Session::Login {
            keyrings::leave_login()?;
        }
        let accounting = Accounting::open(requirements, directory, &claim, starter.map(|it| it.urgency));
        let templates = Templates::new(requirements, directory, &name);
        let boot_gate = match starter {
            // The run may be served by a warm template, whose restore the exact one's would only slow down.
            Some(Starter { pid, urgency: Urgency::FromImage }) => BootGate::after_exit_of(pid, 0),
            _ if templates.has_image() => BootGate::at_once(),
            Some(Starter { pid, urgency: Urgency::WhenIdle { unused } }) => {
                BootGate::after_exit_of(pid, unused)
            }
            _ => BootGate::at_once(),
        };
        let watch = |watch: &Inotify| {
            watch.add_watch(&directory.file(&name, SOCKET), AddWatchFlags::IN_ATTRIB).is_ok()
        };
        Ok(Some(Self {
            requirements,
            directory,
            foreground,
            claim: Some(claim),
            socket_watch: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok().filter(watch),
            boot_gate,
            accounting,
            templates,
            warm: Warm::new(requirements, directory),
            name,
            placement: Placement::new(requirements.key.scope),
            shortage: Shortage::default(),
            pinning: Pinning::default(),
            callers: Callers::default(),
            waiting: Queue::default(),
            runs: Runs::default(),
            reporting: Reporting::new(),
            started: Instant::now(),
            last_used: Instant::now(),
            idle_time: requirements.plan.spec.idle_timeout.or(foreground.then_some(Duration::ZERO)),
            end: None,
        }))
    }

    fn run(mut self, events: &EventLoop) -> Result<i32> {
        if !self.foreground {
            housekeeping::tidy(self.directory, &self.name);
            self.shortage = Shortage::watch();
        }
        // The image was opened before this process had its log.
        self.templates
            .succession
            .unused_image
            .iter()
            .for_each(|reason| tracing::info!("the image is not used: {reason}"));
        self.end = self.accounting.make_room().err().map(End::ShortOfMemory);
        events.run(&mut self)?;
        if self.runs.has_news() {
            self.report();
        }
        match self.end.take() {
            Some(End::Failed(failure)) if self.foreground => failure.report(),
            _ => Ok(0),
        }
    }

    fn serve(&mut self) -> Result<(), End> {
        if !self.foreground {
            self.yield_memory()?;
        }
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
        if self.warm.has_new_template() {
            // Few runs are exact from now on.
            self.templates.succession.serving.iter_mut().for_each(|exact| exact.spares.forget_surveys());
        }
        self.dispatch()?;
        if self.runs.is_empty() && self.waiting.is_empty() && !self.warm.has_waiting() {
            self.templates.save_if_due(self.warm.is_in_use());
            let frozen = self
                .templates
                .succession
                .serving
                .iter()
                .chain(self.warm.template())
                .filter(|it| it.is_frozen());
            self.pinning.examine(frozen.map(|template| template.pid).collect(), self.directory, &self.name);
        }
        if self.runs.total > runs_before {
            self.accounting.on_run_started();
        }
        if let Some(claim) = &self.claim {
            match self.accounting.on_turn(
                claim,
                self.templates.succession.serving.as_ref(),
                &self.warm,
                self.runs.total,
            ) {
                Ok(()) => {}
                Err(Excess::Pages) => self.warm.economize(&mut self.runs),
                Err(Excess::Warm(reason)) => self.warm.give_way(reason, &mut self.waiting),
                Err(Excess::Zygote(reason)) => return Err(End::ShortOfMemory(reason)),
            }
        }
        if !self.foreground {
            self.mark_first_victims();
            housekeeping::trim_log();
        }
        if has_passed(self.idle_deadline()) {
            Err(End::Retired("the zygote was idle".into()))
        } else {
            Ok(())
        }
    }

    /// Why an image in the cache does not serve.
    fn unused_image(&self) -> Option<&str> {
        self.warm.unused_image().or(self.templates.succession.unused_image.as_deref())
    }

    fn idle_deadline(&self) -> Deadline {
        let is_idle = self.templates.is_ready()
            && self.runs.is_empty()
            && self.waiting.is_empty()
            && !self.warm.is_busy()
            && self.templates.image_status() != Some(ImageStatus::Saving);
        let has_image = self.warm.has_image().unwrap_or(self.templates.succession.saver.has_image());
        let time = self.idle_time.unwrap_or(match (&self.pinning.mount, has_image) {
            (Some(_), _) => IDLE_TIME_ON_DISK,
            (None, true) => IDLE_TIME_WITH_IMAGE,
            (None, false) => DEFAULT_IDLE_TIME,
        });
        self.last_used.checked_add(time).filter(|_| is_idle && !time.is_zero())
    }

    /// A background zygote makes way for one that the next caller starts, with that caller's environment.
    fn rebuild_or_retire(&mut self, reason: String) -> Result<(), End> {
        if !self.foreground {
            return Err(End::Retired(reason));
        }
        tracing::info!("rebuilding: {reason}");
        self.templates.succession.discard();
        self.warm.discard(&mut self.waiting);
        self.boot_gate = BootGate::at_once();
        Ok(())
    }

    fn on_report(&mut self, report: runs::Report) {
        self.warm.on_report(report).into_iter().for_each(|report| self.templates.on_report(report));
    }

    /// Sends away the waiting clients that the exact template would serve with the wrong classes.
    fn check_class_path(&mut self) -> Result<(), End> {
        let Some(caller) = self.waiting.first_caller() else { return Ok(()) };
        match self.templates.check_class_path() {
            Ok(()) => {}
            Err(Outdated::Program(reason)) => self.rebuild_or_retire(reason)?,
            Err(Outdated::Classes(reason, _)) => {
                tracing::info!("rebuilding: {reason}");
                self.templates.succession.discard();
                self.boot_gate = BootGate::after_exit_of(caller, 0);
                let reply = Reply::Declined(format!("{reason}; the zygote is loading its classes again"));
                self.waiting.dismiss(&reply, |request| !request.waits_for_boot);
            }
        }
        let templates = &mut self.templates;
        self.waiting.answer(|request| {
            let conflict = templates.check_own_entries(request.surroundings.as_ref()?).err()?;
            Some(Reply::Declined(format!("{conflict:#}")))
        });
        if self.templates.takes_risk() {
            let reply = Reply::OtherScope(hash(&(self.requirements.key.scope, "without --warm")));
            self.waiting.dismiss(&reply, |request| request.surroundings.is_none());
        }
        Ok(())
    }

    fn dispatch(&mut self) -> Result<(), End> {
        self.check_class_path()?;
        if let Some(current) =
            self.templates.succession.serving.as_mut().filter(|current| current.is_frozen())
            && let Err(change) = self.waiting.dispatch(current, &mut self.runs)
        {
            self.rebuild_or_retire(change)?;
        }
        if !self.templates.is_ready() && !self.waiting.is_empty() {
            let is_awaited = self.templates.has_image() || self.waiting.has(|request| request.waits_for_boot);
            self.boot_gate.on_run_request(is_awaited);
        }
        if !self.templates.is_ready() && !self.templates.has_image() {
            let cause = self
                .unused_image()
                .map(|reason| format!("; its image is not used: {reason}"))
                .unwrap_or_default();
            let reply = Reply::Declined(format!("the zygote is still starting{cause}"));
            self.waiting.dismiss(&reply, |request| !request.waits_for_boot);
        }
        self.waiting.send_heartbeat();
        Ok(())
    }

    /// Gives up the name first, so that the clients who are turned away can start a successor.
    fn retire(&mut self, end: End) {
        let reply = match &end {
            End::Retired(reason) | End::ShortOfMemory(reason) | End::Failed(Failure::Lost(reason)) => {
                Reply::Retired(reason.clone())
            }
            End::Failed(Failure::Boot(transcript, status)) => Reply::BootFailed(transcript.clone(), *status),
            End::Failed(Failure::Refused(reason)) => {
                if let Some(current) = self.templates.succession.serving.as_mut().filter(|_| !self.foreground)
                {
                    let (key, inputs) = (&self.requirements.key, std::mem::take(&mut current.inputs));
                    Verdict::refusal(TemplateId::Exact, key, inputs, reason.clone())
                        .write(self.directory, key);
                }
                Reply::Declined(reason.clone())
            }
        };
        // An application's exception may quote the environment, which stays out of the log.
        let logged = if let End::Retired(reason) | End::ShortOfMemory(reason) = &end {
            reason
        } else {
            "the template failed"
        };
        tracing::info!("retiring: {logged}");
        self.end = Some(end);
        self.report();
        // Someone may be deleting the runtime directory, which a new file in it would prevent.
        self.accounting.close(self.claim.as_ref().is_some_and(Claim::is_intact));
        (self.claim, self.socket_watch, self.boot_gate) = (None, None, BootGate::passed());
        self.templates.succession.discard();
        self.warm.discard(&mut self.waiting);
        (self.callers, self.shortage) = Default::default();
        self.waiting.dismiss(&reply, |_| true);
        self.waiting = Queue::default();
    }
}
