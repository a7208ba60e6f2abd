//! Moves a spare or a worker into its caller's cgroups, so that the run counts against their limits.
//!
//! The kernel makes a move wait for an RCU grace period, which takes milliseconds. So a spare may move before its run.

use std::os::fd::AsFd;

use anyhow::{Context, Result, ensure};
use nix::sys::signalfd::SignalFd;
use os::poll::Readable;
use os::procfs;
use os::signals::SignalSet;
use os::words::{self, Word};

use super::Supervisor;

/// A spare's stay in the cgroups of a caller that is expected.
pub struct Visit {
    /// What `/proc/self/cgroup` said on arrival.
    membership: String,
    stop_signals: SignalFd,
}

/// `entrances` are the `cgroup.procs` files of the groups.
pub fn join_cgroups(entrances: &[Word]) -> Result<()> {
    entrances.iter().try_for_each(|file| {
        // Writing 0 moves the writer, with all of its threads.
        std::fs::write(words::path(file), "0").context("cannot join the caller's cgroup")
    })
}

impl Visit {
    pub fn begin(entrances: &[Word]) -> Result<Self> {
        let stop_signals = SignalSet::of(&[libc::SIGHUP, libc::SIGINT, libc::SIGTERM]).receiver()?;
        join_cgroups(entrances)?;
        Ok(Self { membership: procfs::read("self", "cgroup")?, stop_signals })
    }

    /// Waits for the next order. Fails if the spare is told to stop: systemd signals every process of a unit that
    /// it stops, and then waits for them.
    pub fn await_order(&self, supervisor: &Supervisor) -> Result<()> {
        let readable = Readable::wait([supervisor.as_fd(), self.stop_signals.as_fd()], None)?;
        ensure!(!readable.has(&self.stop_signals), "the spare was told to stop");
        Ok(())
    }

    /// False if something has moved the spare since, for example to remove the group.
    pub fn has_lasted(self) -> bool {
        procfs::read_or_empty("self", "cgroup") == self.membership
    }
}
