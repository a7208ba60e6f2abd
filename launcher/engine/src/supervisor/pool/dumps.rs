//! Has each worker dump its threads, one after another, so that the dumps do not mix.

use std::collections::VecDeque;
use std::time::Duration;

use os::Pid;
use os::poll::{Deadline, after, has_passed, now};

use super::say;

const INTERVAL: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Dumps {
    waiting: VecDeque<(u16, Pid)>,
    next_at: Deadline,
}

impl Dumps {
    pub fn request(&mut self, workers: impl Iterator<Item = (u16, Pid)>) {
        self.waiting = workers.collect();
        self.next_at = self.next_at.or(now());
    }

    pub fn deadline(&self) -> Deadline {
        self.next_at
    }

    pub fn on_end(&mut self, child: Pid) {
        self.waiting.retain(|&(_, pid)| pid != child);
    }

    pub fn advance(&mut self) {
        if has_passed(self.next_at) {
            self.next_at = self.waiting.pop_front().and_then(|(index, pid)| {
                say(format!("dumping the threads of worker {index} (pid {pid})"));
                pid.signal(libc::SIGQUIT);
                after(INTERVAL)
            });
        }
    }
}
