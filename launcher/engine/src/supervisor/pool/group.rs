//! One template of a pool, and the workers forked from it. A reload replaces one group with another.

use std::io::PipeWriter;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use os::Pid;
use os::poll::{Deadline, after, has_passed, now};
use os::process::WaitStatus;

use super::say;
use crate::spec::Spec;
use crate::spec::caller::Caller;
use crate::supervisor::spares::Spare;
use crate::supervisor::template_handle::{Failure, TemplateHandle};
use crate::wire::channel::Channel;
use crate::wire::protocol::{Assignment, Launch, Reply};

/// A worker that lived this long was not in a crash loop.
const STABLE_AGE: Duration = Duration::from_secs(5);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
pub const LONGEST_BACKOFF: Duration = Duration::from_secs(10);
const LAUNCH_TIME: Duration = Duration::from_secs(5);

pub struct Worker {
    pub pid: Pid,
    started: Instant,
    connection: Channel<Launch, Reply>,
    _lifeline: PipeWriter,
}

pub enum State {
    Empty {
        not_before: Instant,
    },
    Running(Worker),
    /// Its worker exited with status 0, and is not replaced.
    Done,
}

/// The place of one worker index.
pub struct Slot {
    pub state: State,
    /// How many times in a row its worker crashed before reaching [`STABLE_AGE`].
    early_crashes: u32,
}

impl Slot {
    pub fn new(is_done: bool) -> Self {
        let state = if is_done { State::Done } else { State::Empty { not_before: Instant::now() } };
        Self { state, early_crashes: 0 }
    }

    pub fn is_done(&self) -> bool {
        matches!(self.state, State::Done)
    }

    pub fn start_at(&self) -> Deadline {
        if let State::Empty { not_before } = self.state { Some(not_before) } else { None }
    }
}

pub struct Group {
    pub template: Option<TemplateHandle>,
    pub slots: Vec<Slot>,
    /// Descriptions of crashes that the pool has not dealt with yet.
    pub crashes: Vec<String>,
}

impl Group {
    pub fn deadline(&self) -> Deadline {
        let template = self.template.as_ref()?;
        let starts = self.slots.iter().filter_map(Slot::start_at).filter(|_| template.spares.has_ready());
        starts.chain(template.deadline()).min()
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        if let Some(template) = &mut self.template {
            template.on_child(child, status);
        }
        for (index, slot) in self.slots.iter_mut().enumerate() {
            let State::Running(worker) = &mut slot.state else { continue };
            if worker.pid != child || !status.has_ended() {
                continue;
            }
            if status == WaitStatus::Exited(0) {
                slot.state = State::Done;
                continue;
            }
            let cause = match worker.connection.receive(now()) {
                Ok(Some(Reply::Declined(reason))) => format!("could not start: {reason}"),
                _ => status.to_string(),
            };
            self.crashes.push(format!("worker {index} (pid {child}) {cause}"));
            slot.early_crashes =
                if worker.started.elapsed() < STABLE_AGE { slot.early_crashes + 1 } else { 0 };
            // One crash is replaced at once. In a crash loop, each wait is twice as long as the last.
            let repeats = slot.early_crashes.checked_sub(2);
            let backoff = repeats.map_or(Duration::ZERO, |repeats| FIRST_BACKOFF * (1 << repeats.min(10)));
            slot.state = State::Empty { not_before: Instant::now() + backoff.min(LONGEST_BACKOFF) };
        }
    }

    /// Starts a worker in each slot that is due. Fails if the template has.
    pub fn fill_slots(&mut self, caller: &Caller, spec: &Spec) -> Result<(), Failure> {
        let Some(template) = &mut self.template else { return Ok(()) };
        template.check()?;
        let mut unfilled = 0;
        for (index, slot) in (0..).zip(&mut self.slots).filter(|(_, slot)| has_passed(slot.start_at())) {
            match template.spares.take().map(|spare| launch(spare, index, caller, spec)) {
                Some(Ok(worker)) => slot.state = State::Running(worker),
                Some(Err(error)) => {
                    say(format!("cannot start worker {index}: {error:#}"));
                    slot.state = State::Empty { not_before: Instant::now() + FIRST_BACKOFF };
                }
                None => unfilled += 1,
            }
        }
        template.keep_spares(unfilled + 1);
        Ok(())
    }
}

/// The pool is each worker's client as well as its supervisor.
fn launch(spare: Spare, index: u16, caller: &Caller, spec: &Spec) -> Result<Worker> {
    let (connection, far) = Channel::pair()?;
    let (caller_pid, caller_uid) = (Pid::own(), nix::unistd::getuid().as_raw());
    let assignment = Assignment {
        caller_pid,
        caller_uid,
        limits: caller.limits.clone(),
        reports_pages: false,
        cgroup_entrances: Vec::new(),
    };
    spare.assign(far.as_fd(), assignment).context("the spare is gone")?;
    drop(far);
    let lifeline = caller.launch(&connection, spec, Some(index), after(LAUNCH_TIME))?;
    Ok(Worker { pid: spare.pid, started: Instant::now(), connection, _lifeline: lifeline })
}
