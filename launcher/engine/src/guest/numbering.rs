//! Keeps the zygote's descriptors at high numbers, so that a caller's can keep their own.

use std::fs::File;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::OnceLock;

use anyhow::{Context, Result};
use os::descriptors;
use os::limits::{Limit, Resource};

pub fn first_own_number() -> RawFd {
    static FIRST: OnceLock<RawFd> = OnceLock::new();
    *FIRST.get_or_init(|| (Limit::of(Resource::RLIMIT_NOFILE).soft / 2).min(512) as RawFd)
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
