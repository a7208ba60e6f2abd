//! Watches over a sample's run from outside: its time, the room that it takes, and the user's need of the processors.

use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use os::Pid;
use os::poll::{Deadline, Readable, after, earliest, has_passed};

use super::SampleRun;
use crate::recipe::scratch::Size;
use crate::yielding::Yielding;

/// For one run, with its copy of the sample's files. The runtime directory is usually in memory.
const MOST_ROOM: u64 = 256 << 20;
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
/// Measuring takes no more than one part in this many of the time.
const PAUSE_FACTOR: u32 = 10;

/// What a run has needed too much of.
#[derive(Debug, PartialEq)]
pub enum Excess {
    Time,
    ProcessorTime,
    /// With the bytes that it could have.
    Room(u64),
}

impl std::fmt::Display for Excess {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Time => write!(out, "a run did not end in time (LAUNCHER_STEP_TIMEOUT)"),
            Self::ProcessorTime => write!(out, "it needs too much processor time (LAUNCHER_STEP_TIMEOUT)"),
            Self::Room(bytes) => {
                write!(out, "it writes more than {} MiB, or a file of more than half of that", bytes >> 20)
            }
        }
    }
}

impl std::error::Error for Excess {}

/// A small file system keeps half of its room for others.
fn room(scratch: &Path) -> u64 {
    let size = nix::sys::statvfs::statvfs(scratch).map(|it| it.blocks().saturating_mul(it.fragment_size()));
    size.ok().filter(|&size| size > 0).map_or(MOST_ROOM, |size| MOST_ROOM.min(size / 2))
}

pub fn largest_file(scratch: &Path) -> u64 {
    room(scratch) / 2
}

pub struct Watchdog {
    deadline: Deadline,
    yielding: Option<Yielding>,
    /// Only a sample's first run is measured, since the later ones repeat it.
    measured: Option<PathBuf>,
    measure_at: Deadline,
}

impl Watchdog {
    pub fn until(deadline: Deadline) -> Self {
        Self { deadline, yielding: None, measured: None, measure_at: None }
    }

    /// For a new JVM that leads its group.
    pub(super) fn of(run: &SampleRun, jvm: Pid) -> Self {
        let measured = run.sampler.as_ref().map(|_| run.rehearsal.scratch.clone());
        Self {
            deadline: run.deadline(),
            yielding: run.rehearsal.yields.then(|| Yielding::new(jvm)),
            measure_at: after(SHORTEST_PAUSE).filter(|_| measured.is_some()),
            measured,
        }
    }

    /// Waits until one of these is readable.
    pub fn wait(&mut self, descriptors: &[BorrowedFd]) -> Result<Readable> {
        loop {
            if let Some(yielding) = &mut self.yielding {
                let paused_before = yielding.time_paused;
                yielding.on_turn(true);
                self.deadline =
                    self.deadline.map(|deadline| deadline + (yielding.time_paused - paused_before));
            }
            ensure!(!has_passed(self.deadline), Excess::Time);
            if has_passed(self.measure_at) {
                let started = Instant::now();
                self.check_room()?;
                self.measure_at = after(SHORTEST_PAUSE.max(started.elapsed() * PAUSE_FACTOR));
            }
            let times = [self.deadline, self.measure_at, self.yielding.as_ref().and_then(Yielding::deadline)];
            let readable = Readable::wait(descriptors.iter().copied(), earliest(times))?;
            if descriptors.iter().any(|descriptor| readable.has(descriptor)) {
                return Ok(readable);
            }
        }
    }

    pub fn check_room(&self) -> Result<()> {
        let Some(scratch) = &self.measured else { return Ok(()) };
        let (size, room) = (Size::of(scratch), room(scratch));
        ensure!(size.bytes <= room && size.largest_file < largest_file(scratch), Excess::Room(room));
        Ok(())
    }
}
