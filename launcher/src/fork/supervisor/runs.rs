//! Workers that serve a client. The supervisor reports what a worker cannot report itself.

use std::collections::HashMap;
use std::os::fd::{AsFd, BorrowedFd};

use super::callers::Connection;
use super::spares::Spare;
use crate::fork::channel::{Channel, Readable, has_hung_up, now};
use crate::fork::protocol::{Assignment, Reply, RunRequest, SpareOrder, WorkerEvent};
use crate::fork::sys::process::Fate;
use crate::fork::sys::signals;

struct Run {
    client: Connection,
    /// Closed once the worker is past its last word.
    worker: Option<Channel<SpareOrder, WorkerEvent>>,
    template: i32,
}

#[derive(Default)]
pub struct Runs {
    by_pid: HashMap<i32, Run>,
    pub total: u64,
}

impl Runs {
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.by_pid.values().filter_map(|run| Some(run.worker.as_ref()?.as_fd()))
    }

    pub fn is_empty(&self) -> bool {
        self.by_pid.is_empty()
    }

    pub fn live(&self) -> usize {
        self.descriptors().count()
    }

    /// The live workers whose caller has left, and which may still have something to teach.
    pub fn departing(&self) -> usize {
        self.by_pid
            .values()
            .filter(|run| run.worker.is_some() && has_hung_up(&run.client.channel).unwrap_or(false))
            .count()
    }

    pub fn start(&mut self, spare: Spare, template: i32, client: Connection, request: RunRequest) {
        let (caller_pid, caller_uid) = (client.peer.pid(), client.peer.uid());
        let assignment = Assignment { caller_pid, caller_uid, limits: request.limits, reports_pages: true };
        client.tell(&Reply::Worker(spare.pid));
        if spare.assign(client.channel.as_fd(), assignment).is_err() {
            // The client sees its connection close and asks again.
            return signals::send(spare.pid, libc::SIGKILL);
        }
        self.total += 1;
        self.by_pid.insert(spare.pid, Run { client, worker: Some(spare.channel), template });
    }

    /// Returns what workers have taught, each with the template it came from.
    pub fn advance(&mut self, readable: &Readable, children: &[(i32, Fate)]) -> Vec<(i32, WorkerEvent)> {
        let mut lessons = Vec::new();
        for (pid, run) in &mut self.by_pid {
            let has_changed = children.iter().any(|(child, _)| child == pid);
            while let Some(worker) = run.worker.as_mut().filter(|worker| has_changed || readable.has(worker))
            {
                match worker.receive(now()) {
                    Ok(Some(event)) => lessons.push((run.template, event)),
                    Ok(None) => break,
                    Err(_) => run.worker = None,
                }
            }
        }
        for &(pid, fate) in children {
            self.by_pid.get(&pid).iter().for_each(|run| run.client.tell(&Reply::Changed(fate)));
            if !matches!(fate, Fate::Stopped(_)) {
                self.by_pid.remove(&pid);
            }
        }
        lessons
    }
}
