//! The event loop of the daemon and the pool.

use std::ops::ControlFlow;
use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, Result};
use libc::SIGCHLD;
use nix::sys::signalfd::SignalFd;
use os::Pid;
use os::limits::{Limit, Resource};
use os::poll::{Deadline, Readable};
use os::process::{self, WaitStatus};
use os::signals::{self, SignalSet};

/// After each wait, the handlers are called in the order in which they stand here.
pub trait Handler {
    /// Why the loop ended.
    type End;

    /// What to wait for, besides signals and children.
    fn descriptors(&self) -> Vec<BorrowedFd<'_>>;

    /// When to wake even if nothing happens.
    fn deadline(&self) -> Deadline;

    fn on_readable(&mut self, readable: &Readable);

    /// The child may be unknown: as process 1, a supervisor also reaps orphans.
    fn on_child(&mut self, child: Pid, status: WaitStatus);

    fn on_signal(&mut self, signal: i32);

    /// Acts on all that the other handlers have noted, and on the deadlines that have passed.
    fn on_turn(&mut self) -> ControlFlow<Self::End>;
}

pub struct EventLoop {
    signals: SignalFd,
}

impl EventLoop {
    /// Makes this process a supervisor. From now on it receives the `handled` signals only in the loop.
    pub fn new(handled: &[i32]) -> Result<Self> {
        use Resource::{RLIMIT_CPU, RLIMIT_FSIZE, RLIMIT_NOFILE, RLIMIT_NPROC};
        // These limits were meant for one run, and each worker sets its own caller's.
        for resource in [RLIMIT_CPU, RLIMIT_FSIZE, RLIMIT_NOFILE, RLIMIT_NPROC] {
            let _ = Limit::of(resource).raised().set(resource);
        }
        // Children of a process that ignores SIGCHLD cannot be waited for.
        signals::reset(SIGCHLD);
        [libc::SIGPIPE, libc::SIGXFSZ].into_iter().for_each(signals::ignore);
        let received = SignalSet::of(&[handled, &[SIGCHLD]].concat());
        received.set_blocked();
        Ok(Self { signals: received.receiver().context("cannot receive signals")? })
    }

    pub fn run<H: Handler>(&self, handler: &mut H) -> Result<H::End> {
        loop {
            if let ControlFlow::Break(end) = handler.on_turn() {
                return Ok(end);
            }
            let watched = handler.descriptors().into_iter().chain([self.signals.as_fd()]);
            let readable = Readable::wait(watched, handler.deadline())?;
            handler.on_readable(&readable);
            if readable.has(&self.signals) {
                // Signals are read first, so that a child that ends after the reaping wakes the next wait.
                let pending = std::iter::from_fn(|| self.signals.read_signal().ok().flatten());
                let signals: Vec<_> = pending.map(|details| details.ssi_signo as i32).collect();
                while let Some((child, status)) = process::reap() {
                    handler.on_child(child, status);
                }
                for signal in signals.into_iter().filter(|&signal| signal != SIGCHLD) {
                    handler.on_signal(signal);
                }
            }
        }
    }
}
