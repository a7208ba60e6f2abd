//! Workers on their way out: they stop accepting, then get SIGTERM, and are killed if that takes too long.

use std::time::Duration;

use libc::{SIGKILL, SIGTERM};
use os::Pid;
use os::poll::{Deadline, after, earliest, has_passed, now};

use super::say;
use super::worker::Worker;
use crate::wire::pool::WorkerOrder;

/// Lets a server read the requests on connections that it has just accepted. As it shuts down, it would
/// take them for idle and close them.
const DRAIN_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Draining,
    Terminating,
    Killed,
}

struct Retiree {
    worker: Worker,
    stage: Stage,
    next_stage_at: Deadline,
}

pub struct Retirement {
    retirees: Vec<Retiree>,
    stop_timeout: Duration,
    pub had_to_kill: bool,
}

impl Retirement {
    pub fn new(stop_timeout: Duration) -> Self {
        Self { retirees: Vec::new(), stop_timeout, had_to_kill: false }
    }

    pub fn workers(&self) -> impl Iterator<Item = &Worker> {
        self.retirees.iter().map(|retiree| &retiree.worker)
    }

    pub fn workers_mut(&mut self) -> impl Iterator<Item = &mut Worker> {
        self.retirees.iter_mut().map(|retiree| &mut retiree.worker)
    }

    pub fn deadline(&self) -> Deadline {
        earliest(self.retirees.iter().map(|retiree| retiree.next_stage_at))
    }

    /// For workers whose place others take.
    pub fn retire(&mut self, workers: impl IntoIterator<Item = Worker>) {
        for worker in workers {
            worker.order(&WorkerOrder::StopAccepting);
            let next_stage_at = if worker.sockets.accepting.is_empty() { now() } else { after(DRAIN_TIME) };
            self.retirees.push(Retiree { worker, stage: Stage::Draining, next_stage_at });
        }
    }

    /// For the pool's end. Nobody takes over, so each program decides how long it goes on accepting.
    pub fn stop(&mut self, workers: impl IntoIterator<Item = Worker>) {
        let retiree = |worker| Retiree { worker, stage: Stage::Draining, next_stage_at: now() };
        self.retirees.extend(workers.into_iter().map(retiree));
        self.hurry(Stage::Draining);
        self.had_to_kill = false;
    }

    /// Ends the wait for the workers' shutdown hooks.
    pub fn kill_now(&mut self) {
        self.advance();
        self.hurry(Stage::Terminating);
    }

    fn hurry(&mut self, stage: Stage) {
        self.retirees
            .iter_mut()
            .filter(|each| each.stage == stage)
            .for_each(|each| each.next_stage_at = now());
    }

    pub fn on_end(&mut self, child: Pid) {
        self.retirees.retain(|retiree| retiree.worker.pid != child);
    }

    pub fn advance(&mut self) {
        for retiree in self.retirees.iter_mut().filter(|retiree| has_passed(retiree.next_stage_at)) {
            let pid = retiree.worker.pid;
            if retiree.stage == Stage::Draining {
                pid.signal(SIGTERM);
                (retiree.stage, retiree.next_stage_at) = (Stage::Terminating, after(self.stop_timeout));
            } else {
                say(format!("worker {pid} did not stop in time and is killed"));
                pid.signal_group(SIGKILL);
                (retiree.stage, retiree.next_stage_at, self.had_to_kill) = (Stage::Killed, None, true);
            }
        }
    }
}
