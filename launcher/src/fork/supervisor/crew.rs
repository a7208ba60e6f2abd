//! One template of a pool, and the workers forked from it.

use std::io::PipeWriter;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::generation::{Failure, Generation};
use super::spares::Spare;
use crate::cli::Invocation;
use crate::fork::caller::Caller;
use crate::fork::channel::{Channel, Deadline, Readable, after, has_passed, now};
use crate::fork::protocol::{Assignment, Launch, Reply};
use crate::fork::sys::process::Fate;
use os::failure;

/// A worker that lived this long was not in a crash loop.
const STABLE_AGE: Duration = Duration::from_secs(5);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
pub const LONGEST_BACKOFF: Duration = Duration::from_secs(10);
const LAUNCH_TIME: Duration = Duration::from_secs(5);

pub struct Worker {
    pub pid: i32,
    started: Instant,
    connection: Channel<Launch, Reply>,
    _lifeline: PipeWriter,
}

pub enum Slot {
    Empty { not_before: Instant },
    Running(Worker),
    Done,
}

pub struct Crew {
    pub template: Option<Generation>,
    /// Each with the number of times in a row that its worker crashed young.
    pub slots: Vec<(Slot, u32)>,
}

pub fn say(news: String) {
    failure::note("launcher: %s", &[news.as_bytes()]);
}

pub fn ending_of(worker: &Worker, children: &[(i32, Fate)]) -> Option<Fate> {
    children
        .iter()
        .find(|(pid, fate)| *pid == worker.pid && !matches!(fate, Fate::Stopped(_)))
        .map(|&(_, fate)| fate)
}

impl Crew {
    pub fn deadline(&self) -> Deadline {
        let template = self.template.as_ref()?;
        let start_of = |(slot, _): &(Slot, u32)| {
            if let Slot::Empty { not_before } = slot { Some(*not_before) } else { None }
        };
        let starts = self.slots.iter().filter_map(start_of).filter(|_| template.spares.has_ready());
        starts.chain(template.deadline()).min()
    }

    /// Empties the slots of workers that have ended, and describes those that crashed.
    pub fn note_exits(&mut self, children: &[(i32, Fate)]) -> Vec<String> {
        let mut crashes = Vec::new();
        for (index, (slot, early_crashes)) in self.slots.iter_mut().enumerate() {
            let Slot::Running(worker) = slot else { continue };
            let Some(fate) = ending_of(worker, children) else { continue };
            if fate == Fate::Exited(0) {
                *slot = Slot::Done;
                continue;
            }
            let cause = match worker.connection.receive(now()) {
                Ok(Some(Reply::Declined(reason))) => format!("could not start: {reason}"),
                _ => fate.to_string(),
            };
            crashes.push(format!("worker {index} (pid {}) {cause}", worker.pid));
            *early_crashes = if worker.started.elapsed() < STABLE_AGE { *early_crashes + 1 } else { 0 };
            // One crash is replaced at once; a loop waits twice as long each time.
            let backoff = early_crashes
                .checked_sub(2)
                .map_or(Duration::ZERO, |loops| FIRST_BACKOFF * (1 << loops.min(10)));
            *slot = Slot::Empty { not_before: Instant::now() + backoff.min(LONGEST_BACKOFF) };
        }
        crashes
    }

    /// Fills the slots that are due.
    pub fn advance(
        &mut self,
        readable: &Readable,
        children: &[(i32, Fate)],
        caller: &Caller,
        invocation: &Invocation,
    ) -> Result<(), Failure> {
        let Some(template) = &mut self.template else { return Ok(()) };
        template.advance(readable, children)?;
        let mut unfilled = 0;
        for (index, (slot, _)) in (0..).zip(&mut self.slots) {
            if !matches!(slot, Slot::Empty { not_before } if has_passed(Some(*not_before))) {
                continue;
            }
            match template.spares.take().map(|spare| launch(spare, index, caller, invocation)) {
                Some(Ok(worker)) => *slot = Slot::Running(worker),
                Some(Err(error)) => {
                    say(format!("cannot start worker {index}: {error:#}"));
                    *slot = Slot::Empty { not_before: Instant::now() + FIRST_BACKOFF };
                }
                None => unfilled += 1,
            }
        }
        template.keep_spares(unfilled + 1);
        Ok(())
    }
}

/// The pool is each worker's client as well as its supervisor.
fn launch(spare: Spare, index: u16, caller: &Caller, invocation: &Invocation) -> Result<Worker> {
    let (connection, far) = Channel::pair()?;
    let (caller_pid, caller_uid) = (std::process::id() as i32, nix::unistd::getuid().as_raw());
    let assignment =
        Assignment { caller_pid, caller_uid, limits: caller.limits.clone(), reports_pages: false };
    spare.assign(far.as_fd(), assignment).context("the spare is gone")?;
    drop(far);
    let lifeline = caller.launch(&connection, invocation, Some(index), after(LAUNCH_TIME))?;
    Ok(Worker { pid: spare.pid, started: Instant::now(), connection, _lifeline: lifeline })
}
