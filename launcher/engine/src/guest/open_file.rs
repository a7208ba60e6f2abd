//! A file that the template has open. Each worker opens it again, so as not to share its offset.

use std::os::fd::RawFd;
use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::fcntl::OFlag;

pub struct OpenFile {
    pub path: PathBuf,
    pub is_written: bool,
    pub number: RawFd,
    pub flags: OFlag,
    pub offset: i64,
}

impl OpenFile {
    pub fn reopen(&self) -> Result<()> {
        os::descriptors::reopen(self.number, self.flags, self.offset)
            .with_context(|| format!("cannot reopen {}", self.path.display()))
    }
}
