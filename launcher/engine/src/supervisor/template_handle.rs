//! One template as its supervisor sees it: booting, frozen, and finally gone.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use os::Pid;
use os::descriptors::Tether;
use os::file_stamps::FileStamps;
use os::poll::{Deadline, Readable, after, earliest, has_passed, now};
use os::process::WaitStatus;
use os::words::Word;

use super::crash_report::CrashReport;
use super::spares::Spares;
use crate::class_path::left_out;
use crate::class_path::loaded::{LoadedAhead, Risk};
use crate::image::Image;
use crate::spec::{Plan, settings};
use crate::store::journal::Served;
use crate::template::{self, Capture};
use crate::wire::channel::{Channel, send_bytes};
use crate::wire::learned::Learned;
use crate::wire::protocol::{SpareKind, TemplateEvent, Transcript};
use crate::wire::warm::Assumptions;
use crate::yielding::Yielding;

#[derive(Clone, Debug)]
pub enum Failure {
    /// The VM or the main class failed as it would under `java`.
    Boot(Transcript, i32),
    /// Trying again would end the same way.
    Refused(String),
    /// Something outside ended it.
    Lost(String),
}

impl std::fmt::Display for Failure {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Boot(_, status) => {
                write!(out, "the VM or the main class failed to start (status {status})")
            }
            Self::Refused(reason) | Self::Lost(reason) => out.write_str(reason),
        }
    }
}

impl Failure {
    /// For a launcher that runs in the foreground and cannot go on.
    pub fn report(self) -> Result<i32> {
        let Self::Boot(transcript, status) = self else { return Err(os::failure::cannot_fork(self)) };
        transcript.replay();
        Ok(status)
    }
}

enum State {
    /// `step` is `None` until application code may run.
    Booting {
        step: Option<String>,
        deadline: Deadline,
        capture: Capture,
    },
    Frozen,
}

pub struct TemplateHandle {
    pub pid: Pid,
    /// The file that it is restored from.
    pub image: Option<PathBuf>,
    pub inputs: FileStamps,
    pub loaded: LoadedAhead,
    /// What its rehearsal has read.
    pub read_files: Vec<Word>,
    pub spares: Spares,
    pub assumptions: Assumptions,
    /// The index of the sample that is being rehearsed.
    pub sample: Option<u32>,
    /// The percentage of its rehearsal that is over.
    pub progress: u8,
    /// How many learned classes it was given.
    pub learned_classes: usize,
    /// Whether an agent has kept the application's classes out of it.
    pub is_hindered_by_agent: bool,
    pub listeners: Vec<(String, OwnedFd)>,
    pub delete_on_exit: Vec<Word>,
    pub socket_requests: Option<OwnedFd>,
    control: Option<Channel<(), TemplateEvent>>,
    state: State,
    step_time: Duration,
    /// Present while a rehearsal is under way. It ends the processes that samples start, should the supervisor be killed.
    rehearsing: Option<Tether>,
    yielding: Option<Yielding>,
    has_failed_sample: bool,
    crash_report: CrashReport,
    /// Set once the process has ended or stopped.
    status: Option<WaitStatus>,
    /// Set once the template or a spare has given a reason not to fork.
    refusal: Option<String>,
}

impl TemplateHandle {
    pub fn start(plan: &Plan, learned: Learned, listeners: &[(String, OwnedFd)]) -> Result<Self> {
        if let Some(file) = plan.saved_checkpoint() {
            let image = Image::open(file).with_context(|| file.display().to_string())?;
            return Self::restore(plan, &image);
        }
        Self::new(plan, |control, capture| template::spawn(plan, learned, control, capture, listeners))
    }

    pub fn restore(plan: &Plan, image: &Image) -> Result<Self> {
        let mut handle = Self::new(plan, |control, _| template::restoring::spawn(plan, image, control))?;
        handle.image = Some(image.path.clone());
        Ok(handle)
    }

    fn new(plan: &Plan, spawn: impl FnOnce(OwnedFd, &Capture) -> Result<Pid>) -> Result<Self> {
        let ((control, far), capture) = (Channel::pair()?, Capture::new()?);
        // A rehearsal runs at low priority.
        let step_time = settings::step_time() * if plan.rehearsal().is_some() { 10 } else { 1 };
        let pid = spawn(far, &capture)?;
        Ok(Self {
            pid,
            rehearsing: plan.rehearsal().map(|_| Tether::to_group_of(pid)).transpose()?,
            yielding: plan.rehearsal().filter(|rehearsal| rehearsal.yields).map(|_| Yielding::new(pid)),
            image: None,
            read_files: Vec::new(),
            inputs: FileStamps::default(),
            loaded: LoadedAhead::default(),
            spares: Spares::default(),
            assumptions: Assumptions::default(),
            sample: None,
            progress: 0,
            learned_classes: 0,
            is_hindered_by_agent: false,
            has_failed_sample: false,
            listeners: Vec::new(),
            delete_on_exit: Vec::new(),
            socket_requests: None,
            control: Some(control),
            state: State::Booting { step: None, deadline: after(step_time), capture },
            step_time,
            crash_report: CrashReport::new(plan),
            status: None,
            refusal: None,
        })
    }

    pub fn note_learned(&mut self, learned: &Learned) {
        self.learned_classes = learned.classes.len();
        self.is_hindered_by_agent = learned.left_out.iter().any(|part| part == left_out::EVERYTHING);
    }

    /// How its runs are served, and why they are not compiled further ahead.
    pub fn service(&self) -> (Served, Option<String>) {
        let shortfall = match &self.loaded.risk {
            _ if self.is_hindered_by_agent => {
                Some("an agent that a run attaches can change classes, so few are loaded ahead".into())
            }
            Risk::Avoided(reason) => {
                Some(format!("only --warm loads all of its classes ahead, since {reason}"))
            }
            _ => None,
        };
        match self.learned_classes {
            _ if self.spares.is_warm => (Served::Rehearsed, None),
            0 => (
                Served::Forked,
                Some("no run has shown yet that it needs more code than every JVM has ready".into()),
            ),
            _ => (Served::CompiledAhead, shortfall),
        }
    }

    /// For how long its rehearsal has made way for other work.
    pub fn time_paused(&self) -> Duration {
        self.yielding.as_ref().map_or(Duration::ZERO, |yielding| yielding.time_paused)
    }

    pub fn is_frozen(&self) -> bool {
        matches!(self.state, State::Frozen)
    }

    /// Whether something outside has killed it or a spare, as the kernel does when memory runs out.
    pub fn was_killed(&self) -> bool {
        self.status == Some(WaitStatus::Killed(libc::SIGKILL)) || self.spares.was_killed
    }

    /// The template and its spares.
    pub fn pids(&self) -> Vec<Pid> {
        [vec![self.pid], self.spares.pids()].concat()
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.control.iter().map(AsFd::as_fd).chain(self.spares.descriptors())
    }

    pub fn deadline(&self) -> Deadline {
        match self.state {
            State::Booting { deadline, .. } => {
                earliest([deadline, self.yielding.as_ref().and_then(Yielding::deadline)])
            }
            State::Frozen => self.spares.deadline(),
        }
    }

    /// Asks the template for as many spares as are missing.
    pub fn keep_spares(&mut self, count: usize) {
        if let (State::Frozen, Some(control)) = (&self.state, &self.control) {
            self.spares.top_up(control.as_fd(), count);
        }
    }

    /// Asks the template for a fork that lends its memory on the returned socket.
    pub fn lend(&self) -> Result<OwnedFd> {
        let (control, (near, far)) =
            (self.control.as_ref().context("the template has gone")?, UnixStream::pair()?);
        send_bytes(control.as_fd(), &[SpareKind::Lender as u8], &[far.as_raw_fd()], now())?;
        Ok(near.into())
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        if self.control.as_ref().is_some_and(|control| readable.has(control)) {
            self.read_events();
        }
        if let Err(reason) = self.spares.on_readable(readable) {
            self.refusal = Some(reason);
        }
        // Booting and freezing wait for the VM's threads only for a moment, so they are never paused.
        let may_pause = self.sample.is_some();
        self.yielding.iter_mut().for_each(|yielding| yielding.on_turn(may_pause));
    }

    /// Whether a pause could be why it has failed, since a program may wait only so long for its own threads.
    pub fn may_have_failed_by_pause(&self) -> bool {
        self.has_failed_sample && self.yielding.as_ref().is_some_and(Yielding::has_just_paused)
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        let is_pause = self.yielding.is_some() && status == WaitStatus::Stopped(libc::SIGSTOP);
        if child == self.pid && !is_pause {
            // What it said before it ended explains more than its status.
            self.read_events();
            self.status = Some(status);
            if status.has_ended() && !self.is_frozen() {
                // The processes that its application code left keep the group's id from being used again.
                self.pid.signal_group(libc::SIGKILL);
            }
        }
        self.spares.on_child(child, status);
    }

    /// Fails once the template is of no more use.
    pub fn check(&self) -> Result<(), Failure> {
        if let Some(reason) = &self.refusal {
            return Err(Failure::Refused(reason.clone()));
        }
        if let Some(fault) = self.spares.fault() {
            return Err(Failure::Lost(fault.into()));
        }
        let status = self.status;
        let State::Booting { step, deadline, capture } = &self.state else {
            return status.map_or(Ok(()), |status| Err(Failure::Lost(format!("the template {status}"))));
        };
        let doing = step.as_deref().unwrap_or("starting the VM");
        Err(match status {
            None if !has_passed(*deadline) => return Ok(()),
            None => {
                let seconds = self.step_time.as_secs();
                let reason = format!("{doing} did not finish in {seconds} seconds (LAUNCHER_STEP_TIMEOUT)");
                // A busy machine says nothing against a recipe.
                if self.rehearsing.is_some() { Failure::Lost(reason) } else { Failure::Refused(reason) }
            }
            Some(WaitStatus::Exited(status)) if step.is_none() && status != 0 => match capture.read() {
                Ok(transcript) => Failure::Boot(transcript, status),
                Err(error) => Failure::Refused(format!("{error:#}")),
            },
            Some(status @ (WaitStatus::Stopped(_) | WaitStatus::Killed(libc::SIGKILL | libc::SIGTERM))) => {
                Failure::Lost(format!("the template {status}"))
            }
            Some(status @ WaitStatus::Exited(_)) => {
                Failure::Refused(format!("the VM {status} during {doing}"))
            }
            Some(status) => {
                let crash = format!("the VM {status} during {doing}");
                Failure::Refused(match self.crash_report.write(self.pid, &crash, capture) {
                    Ok(report) => format!("{crash}; see {}", report.display()),
                    Err(error) => format!("{crash}, and no report could be written: {error:#}"),
                })
            }
        })
    }

    fn read_events(&mut self) {
        while let Some(control) = &mut self.control {
            match control.receive(now()) {
                Ok(None) => break,
                // Its exit status follows.
                Err(_) => self.control = None,
                Ok(Some(TemplateEvent::Refused(reason))) => self.refusal = Some(reason),
                Ok(Some(TemplateEvent::Assumes(assumptions))) => self.assumptions = *assumptions,
                Ok(Some(TemplateEvent::Touched(pages))) => self.spares.note_guess(pages),
                Ok(Some(TemplateEvent::Loaded(loaded))) => self.loaded = *loaded,
                Ok(Some(TemplateEvent::HasRead(files))) => self.read_files = files,
                Ok(Some(TemplateEvent::Rehearses(sample))) => self.sample = sample,
                Ok(Some(TemplateEvent::Progress(percent))) => self.progress = percent,
                Ok(Some(TemplateEvent::SampleFailed)) => self.has_failed_sample = true,
                Ok(Some(TemplateEvent::Note(note))) => tracing::info!("template {}: {note}", self.pid),
                Ok(Some(TemplateEvent::DependsOn(inputs))) => self.inputs.merge(inputs),
                Ok(Some(TemplateEvent::SocketRequests)) => {
                    self.socket_requests = control.take_descriptors().pop()
                }
                Ok(Some(TemplateEvent::Step(next))) => {
                    if let State::Booting { step, deadline, .. } = &mut self.state {
                        (*step, *deadline) = (Some(next), after(self.step_time));
                    }
                }
                Ok(Some(TemplateEvent::Frozen { listeners, delete_on_exit })) => {
                    self.listeners = listeners.into_iter().zip(control.take_descriptors()).collect();
                    (self.delete_on_exit, self.state) = (delete_on_exit, State::Frozen);
                    (self.rehearsing, self.yielding) = (None, None);
                    tracing::info!("template {} is ready", self.pid);
                }
            }
        }
    }
}

impl Drop for TemplateHandle {
    fn drop(&mut self) {
        if !self.status.is_some_and(WaitStatus::has_ended) {
            // Its group holds any process that preload or warm-up left running.
            self.pid.signal_group(libc::SIGKILL);
            self.pid.signal(libc::SIGKILL);
        }
    }
}

/// The files that preloaded code wanted deleted on exit. They are deleted when this is dropped, after the
/// last worker has ended.
#[derive(Default)]
pub struct DeleteOnExit(Vec<Word>);

impl DeleteOnExit {
    pub fn take_from(&mut self, template: &mut TemplateHandle) {
        self.0.append(&mut template.delete_on_exit);
    }
}

impl Drop for DeleteOnExit {
    fn drop(&mut self) {
        for path in self.0.iter().map(|path| os::words::path(path)) {
            let _ = std::fs::remove_file(path).or_else(|_| std::fs::remove_dir(path));
        }
    }
}
