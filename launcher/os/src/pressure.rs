//! Notices when memory runs short, through the kernel's pressure stall information.

use std::fs::File;
use std::io::Write;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::PathBuf;
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

use crate::cgroups::MemoryLimit;
use crate::procfs::Table;

/// The shortest that the kernel allows without privileges.
pub const WINDOW: Duration = Duration::from_secs(2);
/// Tasks have waited for memory for this much of a window.
const STALL: Duration = Duration::from_millis(200);

/// Its descriptor becomes readable, at most once in a window, when tasks stall on memory.
pub struct PressureWatch {
    /// A trigger is always readable, and signals with `POLLPRI`. This turns that into plain readability.
    epoll: Epoll,
    _triggers: Vec<File>,
    limits: Vec<MemoryLimit>,
}

impl PressureWatch {
    /// Watches the machine, and the cgroups that limit this process. `None` if the kernel allows neither.
    pub fn open() -> Option<Self> {
        let (epoll, limits) = (Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).ok()?, MemoryLimit::all());
        let arm = |path: PathBuf| {
            let mut trigger = File::options().read(true).write(true).open(path).ok()?;
            // The kernel overwrites the last byte with a zero.
            trigger
                .write_all(format!("some {} {}\0", STALL.as_micros(), WINDOW.as_micros()).as_bytes())
                .ok()?;
            epoll.add(&trigger, EpollEvent::new(EpollFlags::EPOLLPRI, 0)).ok().map(|()| trigger)
        };
        let files = limits.iter().map(|limit| limit.group.join("memory.pressure"));
        let triggers: Vec<_> = files.chain(["/proc/pressure/memory".into()]).filter_map(arm).collect();
        (!triggers.is_empty()).then_some(Self { epoll, _triggers: triggers, limits })
    }

    /// Clears the event. False if a watched cgroup has been removed, which leaves the descriptor readable for good.
    pub fn acknowledge(&self) -> bool {
        let mut events = [EpollEvent::empty(); 8];
        let count = self.epoll.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        !events.iter().take(count).any(|event| event.events().contains(EpollFlags::EPOLLERR))
    }

    /// Whether this process's memory would help. The machine's figure includes stalls at other cgroups' limits.
    pub fn is_short_here(&self) -> bool {
        let is_scarce = |free: u64, total: u64| free < total / 10;
        let machine = || {
            let memory = Table::of(".", "meminfo").ok()?;
            Some(is_scarce(memory.number("MemAvailable", 10).ok()?, memory.number("MemTotal", 10).ok()?))
        };
        machine() == Some(true)
            || self
                .limits
                .iter()
                .any(|limit| is_scarce(limit.bytes.saturating_sub(limit.usage()), limit.bytes))
    }
}

impl AsFd for PressureWatch {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }
}
