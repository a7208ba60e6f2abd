//! Clients that have asked for a run and do not have their worker yet.

use std::collections::VecDeque;
use std::time::Duration;

use super::callers::Connection;
use crate::fork::channel::{Deadline, after, has_passed, now};
use crate::fork::protocol::{Reply, RunRequest};

/// Tells waiting clients that this process is not wedged.
const HEARTBEAT: Duration = Duration::from_millis(400);

/// Oldest first.
#[derive(Default)]
pub struct Queue {
    waiting: VecDeque<(Connection, RunRequest)>,
    heartbeat_at: Deadline,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn deadline(&self) -> Deadline {
        self.heartbeat_at
    }

    pub fn push(&mut self, client: Connection, request: RunRequest) {
        self.waiting.push_back((client, request));
        self.heartbeat_at = now();
    }

    pub fn pop(&mut self) -> Option<(Connection, RunRequest)> {
        self.waiting.pop_front()
    }

    /// Sends away those that `is_meant` picks.
    pub fn dismiss(&mut self, reply: &Reply, is_meant: impl Fn(&RunRequest) -> bool) {
        self.waiting.retain(|(client, request)| is_meant(request).then(|| client.tell(reply)).is_none());
    }

    pub fn reassure(&mut self) {
        if has_passed(self.heartbeat_at) {
            self.waiting.retain(|(client, _)| client.channel.post(&Reply::Wait).is_ok());
            self.heartbeat_at = after(HEARTBEAT).filter(|_| !self.waiting.is_empty());
        }
    }
}
