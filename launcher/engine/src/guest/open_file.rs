//! A file that the template has open. Each worker opens it again, so as not to share its offset.

use std::fs::{self, File, Metadata};
use std::io::{Seek, SeekFrom};
use std::os::fd::{AsFd, RawFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use os::descriptors::link;

use super::held_jars;

pub struct OpenFile {
    pub path: PathBuf,
    pub is_written: bool,
    /// It is open for appending, and has not been deleted.
    pub is_log: bool,
    pub number: RawFd,
    pub flags: OFlag,
    pub offset: i64,
    /// Present if `/dev/null` holds its number, so that its disk can be unmounted.
    pub released: Option<Released>,
}

#[derive(Clone, Copy)]
pub struct Released {
    identity: (u64, u64),
    /// Whether a worker notices by itself that the file has changed, and then does without it.
    is_optional: bool,
}

fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}

impl OpenFile {
    pub fn reopen(&self) -> Result<()> {
        if self.released.is_some() {
            return Ok(());
        }
        os::descriptors::reopen(self.number, self.flags, self.offset)
            .with_context(|| format!("cannot reopen {}", self.path.display()))
    }

    /// Closes the file, if it is only read and its path can lead a worker back to it.
    pub fn release(&mut self, is_optional: bool) -> Result<()> {
        let open = fs::metadata(link(self.number))?;
        let is_named = fs::metadata(&self.path).is_ok_and(|named| identity(&named) == identity(&open));
        if open.is_file() && is_named && !self.is_written {
            os::events::put_in_place(self.number, File::open("/dev/null")?.as_fd())?;
            self.released = Some(Released { identity: identity(&open), is_optional });
        }
        Ok(())
    }

    /// Opens the file again if it was released. Fails if it is needed, and another file has its name by now.
    pub fn reclaim(&self) -> Result<()> {
        let Some(released) = self.released else { return Ok(()) };
        let open = || {
            // Opening a FIFO must not wait for a writer.
            let flags = self.flags | OFlag::O_NONBLOCK;
            let mut file = File::options().read(true).custom_flags(flags.bits()).open(&self.path)?;
            ensure!(identity(&file.metadata()?) == released.identity, "it has been replaced");
            fcntl(&file, FcntlArg::F_SETFL(self.flags))?;
            file.seek(SeekFrom::Start(self.offset as u64))?;
            Ok(os::events::put_in_place(self.number, file.as_fd())?)
        };
        match open() {
            Err(_) if released.is_optional && !held_jars::is_current(&self.path) => Ok(()),
            outcome => outcome.with_context(|| format!("cannot reopen {}", self.path.display())),
        }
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
        let old = fs::metadata(link(self.number))?;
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
