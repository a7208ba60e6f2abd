//! A file that the template has open. Each worker opens it again, so as not to share its offset.

use std::fs::{self, File, Metadata};
use std::os::fd::{AsFd, RawFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use os::descriptors::link;

pub struct OpenFile {
    pub path: PathBuf,
    pub is_written: bool,
    /// It is open for appending, and has not been deleted.
    pub is_log: bool,
    pub number: RawFd,
    pub flags: OFlag,
    pub offset: i64,
}

impl OpenFile {
    pub fn reopen(&self) -> Result<()> {
        os::descriptors::reopen(self.number, self.flags, self.offset)
            .with_context(|| format!("cannot reopen {}", self.path.display()))
    }

    /// If this is a log that has been rotated, switches to the file that has its name now.
    ///
    /// A spare may wait for weeks, so this belongs to the start of its run. By then it is also the user
    /// who is to create the file.
    pub fn follow_rotation(&self) {
        if self.is_log
            && let Err(error) = self.open_by_name()
        {
            // The old file loses no line, which a run that does not start would.
            tracing::warn!("cannot open {} again, so the old file is kept: {error:#}", self.path.display());
        }
    }

    fn open_by_name(&self) -> Result<()> {
        let (old, identity) = (fs::metadata(link(self.number))?, |file: &Metadata| (file.dev(), file.ino()));
        if fs::metadata(&self.path).is_ok_and(|named| identity(&named) == identity(&old)) {
            return Ok(());
        }
        // The path had no link at its end, and opening a FIFO must not wait for a reader.
        let flags = self.flags | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
        let mut options = File::options();
        options.read(self.flags.contains(OFlag::O_RDWR)).append(true).create(true).mode(old.mode() & 0o666);
        let file = options.custom_flags(flags.bits()).open(&self.path)?;
        ensure!(file.metadata()?.is_file(), "it is no longer a regular file");
        fcntl(&file, FcntlArg::F_SETFL(self.flags))?;
        Ok(os::events::put_in_place(self.number, file.as_fd())?)
    }
}
