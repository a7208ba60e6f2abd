//! Checks what a fork would share between workers. Each gets its own, or the zygote is refused.

use std::os::fd::RawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::PathBuf;
use std::{fmt, fs};

use anyhow::{Result, bail, ensure};
use nix::fcntl::OFlag;
use nix::sys::socket::{self, MsgFlags, UnixAddr, sockopt};
use nix::sys::stat::makedev;
use os::descriptors::{self, link};
use os::poll::has_hung_up;
use os::process;
use os::procfs::{self, Table};

use crate::guest::open_file::OpenFile;

const ADVICE: &str = "close it in a Zygote.beforeFreeze callback and open it in Zygote.afterFork";
/// `/dev/null`, `zero`, `random` and `urandom`, which have no state to share.
const STATELESS_DEVICES: [u64; 4] = [makedev(1, 3), makedev(1, 5), makedev(1, 8), makedev(1, 9)];

/// Why workers cannot inherit a descriptor.
#[derive(Debug)]
pub enum Obstacle {
    Shared(PathBuf),
    Locked(PathBuf),
    Written(PathBuf),
}

impl fmt::Display for Obstacle {
    fn fmt(&self, text: &mut fmt::Formatter) -> fmt::Result {
        let (fault, path) = match self {
            Self::Shared(path) => ("share", path),
            Self::Locked(path) => ("not hold the lock on", path),
            Self::Written(path) => ("overwrite each other in", path),
        };
        write!(text, "workers would {fault} {}; {ADVICE}", path.display())
    }
}

impl std::error::Error for Obstacle {}

pub fn still_listening(mut declared: Vec<(String, RawFd)>) -> Vec<(String, RawFd)> {
    let listens = |number| socket::getsockopt(&descriptors::duplicate(number, 0)?, sockopt::AcceptConn);
    declared.retain(|&(_, number)| listens(number) == Ok(true));
    declared
}

/// A connection that a name-service module such as sssd's keeps open after the VM has looked its user up.
/// Such modules connect again when they find it closed.
pub struct LookupSocket {
    number: RawFd,
    inode: u64,
}

impl LookupSocket {
    /// Must come before any application code, when no other kind of socket can be open.
    pub fn find_all(exempt: Option<RawFd>) -> Result<Vec<Self>> {
        let examine = |number: RawFd| {
            socket::getpeername::<UnixAddr>(number).ok()?;
            descriptors::closes_on_exec(number)?
                .then_some(Self { number, inode: fs::metadata(link(number)).ok()?.ino() })
        };
        Ok(procfs::descriptors()?
            .into_iter()
            .filter(|&number| Some(number) != exempt)
            .filter_map(examine)
            .collect())
    }

    pub fn disconnect(&self) -> Result<()> {
        if fs::metadata(link(self.number)).is_ok_and(|found| found.ino() == self.inode) {
            descriptors::disconnect(self.number)?;
        }
        Ok(())
    }
}

/// Returns the files to reopen. The VM must be frozen.
pub fn run(exempt: &[RawFd]) -> Result<Vec<OpenFile>> {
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
    if procfs::mappings()?.iter().any(|mapping| mapping.name.starts_with(b"/anon_hugepage")) {
        bail!("the VM uses explicit huge pages, for which a fork has no reservation");
    }
    let numbers = procfs::descriptors()?.into_iter().filter(|number| *number > 2 && !exempt.contains(number));
    numbers.filter_map(|number| examine(number).transpose()).collect()
}

/// `None` for what is harmless to share.
pub fn examine(number: RawFd) -> Result<Option<OpenFile>> {
    let (path, found) = (fs::read_link(link(number))?, fs::metadata(link(number))?);
    let kind = found.file_type();
    if (kind.is_char_device() && STATELESS_DEVICES.contains(&found.rdev()))
        || (kind.is_socket() && is_dead_end(number)?)
    {
        return Ok(None);
    }
    // Epoll and event descriptors have no type.
    ensure!((kind.is_file() || kind.is_dir()) && path.is_absolute(), Obstacle::Shared(path));
    let details = Table::of("self", &format!("fdinfo/{number}"))?;
    ensure!(details.get("lock").is_empty(), Obstacle::Locked(path));
    let flags = OFlag::from_bits_truncate(details.number("flags", 8)? as i32) - OFlag::O_NOFOLLOW;
    let is_written = flags & OFlag::O_ACCMODE != OFlag::O_RDONLY;
    ensure!(!is_written || flags.contains(OFlag::O_APPEND), Obstacle::Written(path));
    let (is_log, offset) = (is_written && found.nlink() > 0, details.number("pos", 10)? as i64);
    Ok(Some(OpenFile { path, is_written, is_log, number, flags, offset, released: None }))
}

/// The JDK keeps half a socket pair, which it duplicates over descriptors to interrupt their readers.
fn is_dead_end(number: RawFd) -> Result<bool> {
    Ok(has_hung_up(&descriptors::duplicate(number, 0)?)?
        && socket::getpeername::<UnixAddr>(number).is_ok_and(|peer| peer.is_unnamed())
        && socket::recv(number, &mut [0], MsgFlags::MSG_PEEK | MsgFlags::MSG_DONTWAIT) == Ok(0))
}
