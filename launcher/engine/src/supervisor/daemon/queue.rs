//! Clients that have asked for a run and do not have their worker yet.

use std::collections::VecDeque;
use std::time::Duration;

use super::callers::Connection;
use crate::wire::protocol::{Reply, RunRequest};
use os::poll::{Deadline, after, has_passed, now};

/// Tells waiting clients that this process is not stuck.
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

    /// Answers and removes the clients whose request passes `test`.
    pub fn dismiss(&mut self, reply: &Reply, test: impl Fn(&RunRequest) -> bool) {
        self.waiting.retain(|(client, request)| test(request).then(|| client.tell(reply)).is_none());
    }

    pub fn send_heartbeat(&mut self) {
        if has_passed(self.heartbeat_at) {
            self.waiting.retain(|(client, _)| client.channel.post(&Reply::Wait).is_ok());
            self.heartbeat_at = after(HEARTBEAT).filter(|_| !self.waiting.is_empty());
        }
    }
}
