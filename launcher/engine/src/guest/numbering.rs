//! Keeps the zygote's descriptors at high numbers, so that a caller's can keep their own.

use std::fs::File;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::OnceLock;

use anyhow::{Context, Result};
use os::descriptors;
use os::limits::{Limit, Resource};

const PREFERRED_FIRST: u64 = 512;
/// The VM's own files, and the zygote's.
const OTHER_DESCRIPTORS: u64 = 64;

static FIRST: OnceLock<RawFd> = OnceLock::new();

/// Chooses where the zygote's numbers start, and returns whether that leaves room for this many jars.
/// If the template `must_open` them, the room is taken from the numbers that are kept for callers.
pub fn choose_first_own_number(jars: usize, must_open: bool) -> bool {
    let (limit, needed) = (Limit::of(Resource::RLIMIT_NOFILE).soft, jars as u64 + OTHER_DESCRIPTORS);
    let shared = if must_open { limit.saturating_sub(needed) } else { limit };
    let first = (shared / 2).clamp(3, PREFERRED_FIRST);
    FIRST.get_or_init(|| first as RawFd);
    first + needed <= limit
}

pub fn first_own_number() -> RawFd {
    FIRST.get().copied().unwrap_or(PREFERRED_FIRST as RawFd)
}

/// Gives a descriptor one of the zygote's own numbers.
pub fn move_up(descriptor: impl Into<OwnedFd>) -> Result<OwnedFd> {
    descriptors::duplicate(descriptor.into().as_raw_fd(), first_own_number()).context("out of descriptors")
}

/// Occupies the low numbers until it is dropped, so that the files that the VM opens get high ones.
pub struct Reservation {
    _fillers: Vec<OwnedFd>,
}

impl Reservation {
    pub fn new() -> Result<Self> {
        let null = move_up(File::open("/dev/null")?)?;
        let mut fillers = Vec::new();
        loop {
            let filler = descriptors::duplicate(null.as_raw_fd(), 3).context("out of descriptors")?;
            if filler.as_raw_fd() >= first_own_number() {
                return Ok(Self { _fillers: fillers });
            }
            fillers.push(filler);
        }
    }
}
