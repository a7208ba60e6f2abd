//! The place of one worker index, and the workers that fill it one after another.

use std::time::Duration;

use libc::{SIGKILL, SIGQUIT};
use os::Pid;
use os::poll::{Deadline, after, earliest, now};
use os::process::WaitStatus;

use super::readiness::{Goal, Progress};
use super::retirement::Retirement;
use super::worker::{Hang, Worker};
use super::{Timing, say};

/// A worker that lived this long was not in a crash loop.
const STABLE_AGE: Duration = Duration::from_secs(5);
pub const FIRST_BACKOFF: Duration = Duration::from_millis(100);
pub const LONGEST_BACKOFF: Duration = Duration::from_secs(10);

pub enum State {
    Empty {
        not_before: Deadline,
    },
    Running(Box<Worker>, Progress),
    /// Its worker exited with status 0, and is not replaced.
    Done,
}

pub struct Slot {
    pub index: u16,
    pub state: State,
    /// A worker past `--max-age`, which serves until its successor is ready.
    pub aged: Option<Worker>,
    pub goal: Goal,
    pub restarts: u64,
    /// How many times in a row its worker crashed before reaching [`STABLE_AGE`].
    early_crashes: u32,
    timing: Timing,
}

impl Slot {
    pub fn new(index: u16, timing: Timing) -> Self {
        let state = State::Empty { not_before: now() };
        Self { index, state, aged: None, goal: Goal::Rest, restarts: 0, early_crashes: 0, timing }
    }

    pub fn is_done(&self) -> bool {
        matches!(self.state, State::Done)
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.state, State::Done | State::Running(_, Progress { is_ready: true, .. }))
    }

    pub fn start_at(&self) -> Deadline {
        if let State::Empty { not_before } = self.state { not_before } else { None }
    }

    pub fn current(&self) -> Option<&Worker> {
        if let State::Running(worker, _) = &self.state { Some(worker) } else { None }
    }

    /// The one that has served longer comes first.
    pub fn workers(&self) -> impl Iterator<Item = &Worker> {
        self.aged.iter().chain(self.current())
    }

    pub fn workers_mut(&mut self) -> impl Iterator<Item = &mut Worker> {
        let current =
            if let State::Running(worker, _) = &mut self.state { Some(&mut **worker) } else { None };
        self.aged.iter_mut().chain(current)
    }

    pub fn into_workers(mut self) -> impl Iterator<Item = Worker> {
        self.vacate().into_iter().chain(self.aged)
    }

    pub fn deadline(&self) -> Deadline {
        let State::Running(worker, progress) = &self.state else { return None };
        earliest([worker.health_deadline(), progress.deadline(&self.goal, worker, self.timing.ready_timeout)])
    }

    /// Takes this slot's goal from the one that it is to replace in a reload.
    pub fn follow(&mut self, old: &Self) {
        if !self.is_ready() && !matches!(self.goal, Goal::Accept(_)) {
            self.goal = match (old.workers().next().map(Goal::to_follow), &old.goal) {
                (Some(Goal::Survive) | None, Goal::AcceptAny) => Goal::AcceptAny,
                (goal, _) => goal.unwrap_or(Goal::Survive),
            };
        }
    }

    /// Fails with a description if the slot's worker has crashed.
    pub fn on_child(&mut self, child: Pid, status: WaitStatus) -> Result<(), String> {
        if self.aged.take_if(|aged| aged.pid == child).is_some() {
            say(format!("worker {} (pid {child}) {status} before its successor was ready", self.index));
            self.goal = if matches!(self.goal, Goal::Accept(_)) { Goal::AcceptAny } else { Goal::Survive };
        }
        let State::Running(worker, progress) = &mut self.state else { return Ok(()) };
        if worker.pid != child {
            return Ok(());
        }
        if status != WaitStatus::Exited(0) {
            let cause = worker.describe_end(status);
            return Err(self.fail(&cause).1);
        }
        if !progress.is_ready && matches!(self.goal, Goal::Accept(_)) && !worker.sockets.has_announced {
            return Err(self.fail("exited before it was ready").1);
        }
        self.state = State::Done;
        Ok(())
    }

    /// Follows the worker's start and health. Fails with a description if it had to be given up.
    pub fn maintain(&mut self, retirement: &mut Retirement) -> Result<(), String> {
        if self.is_done() {
            retirement.retire(self.aged.take());
        }
        let State::Running(worker, progress) = &mut self.state else { return Ok(()) };
        let seconds = self.timing.worker_timeout.as_secs();
        let cause = match worker.check_health() {
            Err(Hang::Silent) => {
                worker.pid.signal_group(SIGKILL);
                format!("did not answer for {seconds} seconds (LAUNCHER_WORKER_TIMEOUT)")
            }
            Err(Hang::NotAccepting) => {
                // The dump of its threads shows where it is stuck.
                worker.pid.signal(SIGQUIT);
                format!("left connections waiting for {seconds} seconds (LAUNCHER_WORKER_TIMEOUT)")
            }
            Ok(()) if progress.is_ready => return Ok(()),
            Ok(()) => match progress.advance(&self.goal, worker, self.timing.ready_timeout) {
                Err(lack) => lack,
                Ok(()) if progress.is_ready => {
                    // This is for a replacement, which need not open a port that the program opens only later.
                    self.goal =
                        if worker.sockets.accepting.is_empty() { Goal::Rest } else { Goal::AcceptAny };
                    if self.restarts > 0 {
                        say(format!("worker {} (pid {}) is ready", self.index, worker.pid));
                    }
                    retirement.retire(self.aged.take());
                    return Ok(());
                }
                Ok(()) => return Ok(()),
            },
        };
        let (worker, description) = self.fail(&cause);
        retirement.retire(worker);
        Err(description)
    }

    /// Has a successor started beside the worker.
    pub fn recycle(&mut self) {
        self.aged = self.vacate();
        self.goal = self.aged.as_ref().map_or(Goal::Rest, Goal::to_follow);
        (self.restarts, self.early_crashes) = (self.restarts + 1, 0);
    }

    fn vacate(&mut self) -> Option<Worker> {
        match std::mem::replace(&mut self.state, State::Empty { not_before: now() }) {
            State::Running(worker, _) => Some(*worker),
            _ => None,
        }
    }

    /// Empties the slot and schedules a replacement. Returns the worker, and a line that describes it.
    fn fail(&mut self, cause: &str) -> (Option<Worker>, String) {
        let Some(worker) = self.vacate() else { return (None, cause.into()) };
        let is_early = worker.started.elapsed() < STABLE_AGE;
        self.early_crashes = if is_early { self.early_crashes + 1 } else { 0 };
        // One crash is replaced at once. In a crash loop, each wait is twice as long as the last.
        let repeats = self.early_crashes.checked_sub(2);
        let backoff = repeats.map_or(Duration::ZERO, |repeats| FIRST_BACKOFF * (1 << repeats.min(10)));
        self.state = State::Empty { not_before: after(backoff.min(LONGEST_BACKOFF)) };
        self.restarts += 1;
        let description = format!("worker {} (pid {}) {cause}", self.index, worker.pid);
        (Some(worker), description)
    }
}
