//! Decides when a new worker is ready. `Zygote.ready` always says that it is.

use std::rc::Rc;
use std::time::{Duration, Instant};

use os::Pid;
use os::poll::Deadline;
use os::procfs;

use super::listeners::Listener;
use super::worker::Worker;

/// How long a worker that listens on nothing must live.
const PROBATION: Duration = Duration::from_secs(1);
const REST_TIME: Duration = Duration::from_millis(500);
/// The clock ticks that a resting VM's own threads may use in that time.
const RESTING_TICKS: u64 = 1;

/// What a new worker has to do, judged by the one before it. Where no socket is named, accepting on any
/// is enough.
#[derive(Clone)]
pub enum Goal {
    Accept(Vec<Rc<Listener>>),
    /// The one before it crashed, so which of its sockets it still served is not known.
    AcceptAny,
    Announce,
    Survive,
    /// There was none before it. A program that is still busy may be a server that has yet to bind.
    Rest,
}

impl Goal {
    pub fn to_follow(old: &Worker) -> Self {
        match old.still_accepting() {
            sockets if !sockets.is_empty() => Self::Accept(sockets),
            _ if old.sockets.has_announced => Self::Announce,
            _ => Self::Survive,
        }
    }
}

/// One worker's way to its goal.
pub struct Progress {
    pub is_ready: bool,
    /// When the worker's use of the processor was last read, and how much that was.
    last_sample: (Instant, u64),
}

impl Progress {
    pub fn new() -> Self {
        Self { is_ready: false, last_sample: (Instant::now(), 0) }
    }

    pub fn deadline(&self, goal: &Goal, worker: &Worker, timeout: Duration) -> Deadline {
        let due = match goal {
            Goal::Survive => worker.started + PROBATION,
            Goal::Rest => self.last_sample.0 + REST_TIME,
            _ => worker.started + timeout,
        };
        (!self.is_ready).then_some(due)
    }

    /// Fails with what the worker has not done, once its time is up.
    pub fn advance(&mut self, goal: &Goal, worker: &Worker, timeout: Duration) -> Result<(), String> {
        let (sockets, age) = (&worker.sockets, worker.started.elapsed());
        let accepts = !sockets.accepting.is_empty();
        let lack = match goal {
            _ if sockets.has_announced => None,
            Goal::Accept(wanted) => {
                let missing = wanted.iter().filter(|listener| !sockets.accepts_on(listener));
                let missing: Vec<_> = missing.map(|listener| listener.address.to_string()).collect();
                (!missing.is_empty()).then(|| format!("accept on {}", missing.join(" and ")))
            }
            _ if accepts => None,
            Goal::AcceptAny => Some("accept connections".into()),
            Goal::Announce => Some("call Zygote.ready".into()),
            Goal::Survive if age >= PROBATION => None,
            Goal::Rest if self.has_rested(worker.pid) && sockets.listening.is_empty() && age >= PROBATION => {
                None
            }
            Goal::Rest if age >= timeout => None,
            Goal::Survive | Goal::Rest => return Ok(()),
        };
        self.is_ready = lack.is_none();
        match lack {
            Some(lack) if age >= timeout => {
                Err(format!("did not {lack} within {} seconds (--ready-timeout)", timeout.as_secs()))
            }
            _ => Ok(()),
        }
    }

    fn has_rested(&mut self, pid: Pid) -> bool {
        let (sampled, before) = self.last_sample;
        if sampled.elapsed() < REST_TIME {
            return false;
        }
        self.last_sample = (Instant::now(), procfs::stat(pid).map_or(before, |stat| stat.utime + stat.stime));
        self.last_sample.1 <= before + RESTING_TICKS
    }
}
