//! Clients that have asked for a run and do not have their worker yet.

use std::collections::VecDeque;
use std::time::Duration;

use os::Pid;
use os::poll::{Deadline, after, has_passed, now};

use super::callers::Connection;
use super::runs::Runs;
use crate::supervisor::template_handle::TemplateHandle;
use crate::wire::protocol::{Reply, RunRequest};

/// How many spares of each template wait for a run.
pub const SPARES: usize = 2;
/// Tells waiting clients that this process is not stuck.
const HEARTBEAT: Duration = Duration::from_millis(400);

/// Oldest first.
#[derive(Default)]
pub struct Queue {
    waiting: VecDeque<(Connection, RunRequest)>,
    heartbeat_at: Deadline,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn has(&self, test: impl Fn(&RunRequest) -> bool) -> bool {
        self.waiting.iter().any(|(_, request)| test(request))
    }

    pub fn first_caller(&self) -> Option<Pid> {
        self.waiting.front().map(|(client, _)| client.pid())
    }

    pub fn deadline(&self) -> Deadline {
        self.heartbeat_at
    }

    pub fn push(&mut self, client: Connection, request: RunRequest) {
        self.waiting.push_back((client, request));
        self.heartbeat_at = now();
    }

    pub fn move_to(&mut self, other: &mut Self) {
        std::mem::take(self).waiting.into_iter().for_each(|(client, request)| other.push(client, request));
    }

    fn first_with_spare(&self, template: &TemplateHandle) -> Option<usize> {
        self.waiting.iter().position(|(client, _)| template.spares.has_ready_for(&client.cgroup_entrances))
    }

    /// Pairs clients with the template's spares, and orders more spares. Returns how many runs it started.
    /// Fails, and starts none, if a file that the template depends on has changed.
    pub fn dispatch(&mut self, template: &mut TemplateHandle, runs: &mut Runs) -> Result<u64, String> {
        // Each waiting client asked before this check, so it sees every change that they could have made.
        let can_start = self.first_with_spare(template).is_some();
        if let Some(changed) = can_start.then(|| template.inputs.first_change()).flatten() {
            return Err(format!("{} has changed", changed.display()));
        }
        let before = runs.total;
        while let Some((client, request)) =
            self.first_with_spare(template).and_then(|at| self.waiting.remove(at))
            && let Some(spare) = template.spares.take_for(&client.cgroup_entrances)
        {
            runs.start(spare, template, client, request);
        }
        let wanted = SPARES.max(template.spares.arrange_visits() + 1);
        // While a run is under way and a spare is left, forking would only compete with the run.
        let can_wait = runs.live() > 0 && template.spares.has_ready_for(&[]);
        template.keep_spares(if can_wait { 1 } else { wanted + self.waiting.len() });
        template.spares.fill(runs.live() == 0);
        Ok(runs.total - before)
    }

    /// Answers and removes the clients whose request passes `test`.
    pub fn dismiss(&mut self, reply: &Reply, test: impl Fn(&RunRequest) -> bool) {
        self.waiting.retain(|(client, request)| test(request).then(|| client.tell(reply)).is_none());
    }

    /// Removes the clients for whose request there is a reply.
    pub fn answer(&mut self, mut reply_to: impl FnMut(&RunRequest) -> Option<Reply>) {
        self.waiting.retain(|(client, request)| reply_to(request).map(|it| client.tell(&it)).is_none());
    }

    pub fn send_heartbeat(&mut self) {
        if has_passed(self.heartbeat_at) {
            self.waiting.retain(|(client, _)| client.channel.post(&Reply::Wait).is_ok());
            self.heartbeat_at = after(HEARTBEAT).filter(|_| !self.waiting.is_empty());
        }
    }
}
