//! What a fork would share between workers: each gets its own, or the zygote is refused.

use std::fs;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::{Context, Result, bail, ensure};
use nix::fcntl::{OFlag, open};
use nix::sys::socket::{self, MsgFlags, UnixAddr, sockopt};
use nix::sys::stat::{Mode, makedev};
use nix::unistd::{Whence, lseek};

use crate::fork::channel::has_hung_up;
use crate::fork::procfs::{self, Table};
use crate::fork::sys::{descriptors, process};

const ADVICE: &str = "close it in a Zygote.beforeFreeze callback and open it in Zygote.afterFork";
/// `/dev/null`, `zero`, `random` and `urandom`, which have no state to share.
const STATELESS_DEVICES: [u64; 4] = [makedev(1, 3), makedev(1, 5), makedev(1, 8), makedev(1, 9)];

/// The zygote's descriptors start here, so that a caller's can keep their own numbers.
pub fn first_own_number() -> RawFd {
    static FIRST: OnceLock<RawFd> = OnceLock::new();
    *FIRST.get_or_init(|| (process::limits()[libc::RLIMIT_NOFILE as usize][0] / 2).min(512) as RawFd)
}

pub fn lift(descriptor: impl Into<OwnedFd>) -> Result<OwnedFd> {
    descriptors::duplicate(descriptor.into().as_raw_fd(), first_own_number()).context("out of descriptors")
}

pub fn reserve_low_numbers() -> Result<()> {
    let filler = lift(fs::File::open("/dev/null")?)?;
    Ok((3..first_own_number()).try_for_each(|number| descriptors::install(filler.as_fd(), number, true))?)
}

pub fn release_low_numbers() {
    descriptors::close_between(3, first_own_number() - 1, &[]);
}

/// A file that each worker opens again, so as not to share its offset.
pub struct OpenFile {
    pub path: PathBuf,
    pub is_written: bool,
    number: RawFd,
    flags: OFlag,
    offset: i64,
}

impl OpenFile {
    pub fn reopen(&self) -> Result<()> {
        let reopen = || {
            // The link leads to the same file even if it has been renamed or removed.
            let own = open(&link(self.number), self.flags, Mode::empty())?;
            if self.offset != 0 {
                lseek(&own, self.offset, Whence::SeekSet)?;
            }
            descriptors::install(own.as_fd(), self.number, self.flags.contains(OFlag::O_CLOEXEC))
        };
        reopen().with_context(|| format!("cannot reopen {}", self.path.display()))
    }
}

fn link(number: RawFd) -> PathBuf {
    format!("/proc/self/fd/{number}").into()
}

pub fn still_listening(mut declared: Vec<(String, RawFd)>) -> Vec<(String, RawFd)> {
    let listens = |number| socket::getsockopt(&descriptors::duplicate(number, 0)?, sockopt::AcceptConn);
    declared.retain(|&(_, number)| listens(number) == Ok(true));
    declared
}

/// Returns the files to reopen. The VM must be frozen.
pub fn audit(exempt: &[RawFd]) -> Result<Vec<OpenFile>> {
    if process::has_children() {
        let children = |tid| procfs::read_or_empty("self", &format!("task/{tid}/children"));
        let pids: String = procfs::threads("self")?.into_iter().map(children).collect();
        let name = pids.split_whitespace().find_map(|pid| procfs::read(pid, "comm").ok()).unwrap_or_default();
        bail!(
            "the child process {:?} is still running; wait for it before the zygote freezes",
            name.trim_end()
        );
    }
    if let Some(mapping) = procfs::mappings()?.iter().find(|mapping| mapping.shared && mapping.writable) {
        bail!("workers would share the writable mapping of {}", String::from_utf8_lossy(&mapping.name));
    }
    let numbers = procfs::descriptors()?.into_iter().filter(|number| *number > 2 && !exempt.contains(number));
    numbers.filter_map(|number| examine(number).transpose()).collect()
}

/// `None` for what is harmless to share.
fn examine(number: RawFd) -> Result<Option<OpenFile>> {
    let (path, found) = (fs::read_link(link(number))?, fs::metadata(link(number))?);
    let (kind, shown) = (found.file_type(), path.display());
    if (kind.is_char_device() && STATELESS_DEVICES.contains(&found.rdev()))
        || (kind.is_socket() && is_dead_end(number)?)
    {
        return Ok(None);
    }
    // Epoll and event descriptors have no type.
    ensure!((kind.is_file() || kind.is_dir()) && path.is_absolute(), "workers would share {shown}; {ADVICE}");
    let details = Table::of("self", &format!("fdinfo/{number}"))?;
    ensure!(details.get("lock").is_empty(), "workers would not hold the lock on {shown}; {ADVICE}");
    let flags = OFlag::from_bits_truncate(details.number("flags", 8)? as i32) - OFlag::O_NOFOLLOW;
    let is_written = flags & OFlag::O_ACCMODE != OFlag::O_RDONLY;
    ensure!(
        !is_written || flags.contains(OFlag::O_APPEND),
        "workers would overwrite each other in {shown}; {ADVICE}"
    );
    Ok(Some(OpenFile { path, is_written, number, flags, offset: details.number("pos", 10)? as i64 }))
}

/// The JDK keeps half a socket pair, which it duplicates over descriptors to interrupt their readers.
fn is_dead_end(number: RawFd) -> Result<bool> {
    Ok(has_hung_up(&descriptors::duplicate(number, 0)?)?
        && socket::getpeername::<UnixAddr>(number).is_ok_and(|peer| peer.is_unnamed())
        && socket::recv(number, &mut [0], MsgFlags::MSG_PEEK | MsgFlags::MSG_DONTWAIT) == Ok(0))
}
