//! One template as its supervisor sees it: booting, frozen, and finally gone.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use anyhow::Result;

use super::spares::Spares;
use crate::fork::channel::{Channel, Deadline, Readable, after, has_passed, now};
use crate::fork::inputs::Inputs;
use crate::fork::protocol::{TemplateEvent, Transcript};
use crate::fork::sys::process::{self, Fate};
use crate::fork::sys::signals;
use crate::fork::template::{self, Capture, Seed};
use crate::fork::{Plan, seconds_setting};
use os::words::Word;

const DEFAULT_STEP_SECONDS: u32 = 60;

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

pub struct Generation {
    pub pid: i32,
    pub inputs: Inputs,
    pub spares: Spares,
    pub listeners: Vec<(String, OwnedFd)>,
    pub delete_on_exit: Vec<Word>,
    control: Option<Channel<(), TemplateEvent>>,
    state: State,
    step_time: Duration,
    is_reaped: bool,
}

impl Generation {
    pub fn start(plan: &Plan, learned: Vec<String>, listeners: &[(String, OwnedFd)]) -> Result<Self> {
        let ((control, far), capture) = (Channel::pair()?, Capture::new()?);
        let listeners = listeners.iter().map(|(name, socket)| Ok((name.clone(), socket.try_clone()?)));
        let seed = Seed {
            control: far,
            capture: capture.try_clone()?,
            learned,
            listeners: listeners.collect::<Result<_>>()?,
        };
        let step_time = seconds_setting("LAUNCHER_STEP_TIMEOUT", DEFAULT_STEP_SECONDS);
        Ok(Self {
            pid: process::spawn(|| template::run(plan, seed))?,
            inputs: Inputs::default(),
            spares: Spares::default(),
            listeners: Vec::new(),
            delete_on_exit: Vec::new(),
            control: Some(control),
            state: State::Booting { step: None, deadline: after(step_time), capture },
            step_time,
            is_reaped: false,
        })
    }

    pub fn is_frozen(&self) -> bool {
        matches!(self.state, State::Frozen)
    }

    /// The template and its spares.
    pub fn pids(&self) -> Vec<i32> {
        [vec![self.pid], self.spares.pids()].concat()
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.control.iter().map(AsFd::as_fd).chain(self.spares.descriptors())
    }

    pub fn deadline(&self) -> Deadline {
        match self.state {
            State::Booting { deadline, .. } => deadline,
            State::Frozen => self.spares.deadline(),
        }
    }

    /// Asks the template for as many spares as are missing.
    pub fn keep_spares(&mut self, count: usize) {
        if let (State::Frozen, Some(control)) = (&self.state, &self.control) {
            self.spares.top_up(control.as_fd(), count);
        }
    }

    /// Takes in what has happened since the last wait.
    pub fn advance(&mut self, readable: &Readable, children: &[(i32, Fate)]) -> Result<(), Failure> {
        let fate = children.iter().rfind(|(pid, _)| *pid == self.pid).map(|&(_, fate)| fate);
        self.is_reaped |= matches!(fate, Some(Fate::Exited(_) | Fate::Killed(_)));
        if fate.is_some() || self.control.as_ref().is_some_and(|control| readable.has(control)) {
            self.read_events()?;
        }
        self.spares.advance(readable, children)?;
        let State::Booting { step, deadline, capture } = &self.state else {
            return fate.map_or(Ok(()), |fate| Err(Failure::Lost(format!("the template {fate}"))));
        };
        let doing = step.as_deref().unwrap_or("starting the VM");
        Err(match fate {
            None if !has_passed(*deadline) => return Ok(()),
            None => Failure::Refused(format!(
                "{doing} did not finish in {} seconds (LAUNCHER_STEP_TIMEOUT)",
                self.step_time.as_secs()
            )),
            Some(Fate::Exited(status)) if step.is_none() && status != 0 => match capture.read() {
                Ok(transcript) => Failure::Boot(transcript, status),
                Err(error) => Failure::Refused(format!("{error:#}")),
            },
            Some(fate @ (Fate::Stopped(_) | Fate::Killed(libc::SIGKILL | libc::SIGTERM))) => {
                Failure::Lost(format!("the template {fate}"))
            }
            Some(fate) => Failure::Refused(format!("the VM {fate} during {doing}")),
        })
    }

    fn read_events(&mut self) -> Result<(), Failure> {
        while let Some(control) = &mut self.control {
            match control.receive(now()) {
                Ok(None) => break,
                // Its exit status follows.
                Err(_) => self.control = None,
                Ok(Some(TemplateEvent::Refused(reason))) => return Err(Failure::Refused(reason)),
                Ok(Some(TemplateEvent::DependsOn(inputs))) => self.inputs.merge(inputs),
                Ok(Some(TemplateEvent::Step(next))) => {
                    if let State::Booting { step, deadline, .. } = &mut self.state {
                        (*step, *deadline) = (Some(next), after(self.step_time));
                    }
                }
                Ok(Some(TemplateEvent::Frozen { listeners, delete_on_exit })) => {
                    self.listeners = listeners.into_iter().zip(control.take_descriptors()).collect();
                    (self.delete_on_exit, self.state) = (delete_on_exit, State::Frozen);
                    tracing::info!("template {} is ready", self.pid);
                }
            }
        }
        Ok(())
    }
}

impl Drop for Generation {
    fn drop(&mut self) {
        if !self.is_reaped {
            // Its group holds any process that preload or warm-up left running.
            signals::send(-self.pid, libc::SIGKILL);
            signals::send(self.pid, libc::SIGKILL);
        }
    }
}

/// The files that preloaded code wanted deleted on exit. They go when the last worker has.
#[derive(Default)]
pub struct Doomed(Vec<Word>);

impl Doomed {
    pub fn take_from(&mut self, generation: &mut Generation) {
        self.0.append(&mut generation.delete_on_exit);
    }
}

impl Drop for Doomed {
    fn drop(&mut self) {
        for path in self.0.iter().map(|path| os::words::path(path)) {
            let _ = std::fs::remove_file(path).or_else(|_| std::fs::remove_dir(path));
        }
    }
}
