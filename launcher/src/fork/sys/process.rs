//! Processes: creation, reaping, limits and memory.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, Result, ensure};
pub use natives::sys::{exit_now, niceness, set_niceness};
use nix::errno::Errno;
use nix::unistd::ForkResult;

use crate::fork::procfs;

/// What happened to a child.
#[derive(Clone, Copy, Debug, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub enum Fate {
    Exited(i32),
    Killed(i32),
    Stopped(i32),
}

impl std::fmt::Display for Fate {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Exited(status) => write!(out, "exited with status {status}"),
            Self::Killed(signal) => write!(out, "was killed by signal {signal}"),
            Self::Stopped(signal) => write!(out, "was stopped by signal {signal}"),
        }
    }
}

/// Runs `body` in a forked child, which exits with its result and never returns to the caller.
pub fn spawn(body: impl FnOnce() -> i32) -> Result<i32> {
    ensure!(procfs::threads("self")?.len() == 1, "this process has started threads");
    // SAFETY: there is one thread, so the child inherits no held lock.
    match unsafe { nix::unistd::fork() }.context("cannot fork")? {
        ForkResult::Parent { child } => Ok(child.as_raw()),
        ForkResult::Child => {
            exit_now(catch_unwind(AssertUnwindSafe(body)).unwrap_or(os::failure::CANNOT_FORK))
        }
    }
}

/// The next child that has ended or stopped. `nix` rejects deaths by real-time signals.
pub fn reap() -> Option<(i32, Fate)> {
    let mut status = 0;
    // SAFETY: `status` outlives the call.
    let pid = unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG | libc::WUNTRACED) };
    let fate = match status {
        _ if libc::WIFSTOPPED(status) => Fate::Stopped(libc::WSTOPSIG(status)),
        _ if libc::WIFSIGNALED(status) => Fate::Killed(libc::WTERMSIG(status)),
        _ => Fate::Exited(libc::WEXITSTATUS(status)),
    };
    (pid > 0).then_some((pid, fate))
}

/// Whether any child, running or ended, is still to be reaped.
pub fn has_children() -> bool {
    use nix::sys::wait::{Id, WaitPidFlag, waitid};
    waitid(Id::All, WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT) != Err(Errno::ECHILD)
}

pub const LIMIT_COUNT: usize = 16;

/// The soft and hard value of each resource limit.
pub fn limits() -> [[u64; 2]; LIMIT_COUNT] {
    std::array::from_fn(|resource| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: `limit` outlives the call.
        unsafe { libc::getrlimit(resource as u32, &mut limit) };
        [limit.rlim_cur, limit.rlim_max]
    })
}

pub fn set_limit(resource: usize, [soft, hard]: [u64; 2]) -> nix::Result<()> {
    // SAFETY: the limit outlives the call.
    Errno::result(unsafe {
        libc::setrlimit(resource as u32, &libc::rlimit { rlim_cur: soft, rlim_max: hard })
    })
    .map(drop)
}

/// The scheduling policy, I/O priority and personality, which children inherit.
pub fn scheduling() -> [i64; 3] {
    const IOPRIO_WHO_PROCESS: i32 = 1;
    // SAFETY: these only read, and take no pointer.
    unsafe {
        let io_priority = libc::syscall(libc::SYS_ioprio_get, IOPRIO_WHO_PROCESS, 0);
        [libc::sched_getscheduler(0).into(), io_priority, libc::personality(0xffff_ffff).into()]
    }
}

/// Gives up the controlling terminal, for this process alone. It must not lead its session.
pub fn detach_from_terminal() {
    if let Ok(terminal) = std::fs::File::open("/dev/tty") {
        // SAFETY: this request takes no argument.
        unsafe { libc::ioctl(std::os::fd::AsRawFd::as_raw_fd(&terminal), libc::TIOCNOTTY) };
    }
}

/// Lets `pid` see which system calls this process waits in, where Yama would forbid that.
pub fn allow_inspection_by(pid: i32) {
    // SAFETY: takes no pointer.
    unsafe { libc::prctl(libc::PR_SET_PTRACER, pid as usize) };
}

/// Takes the page faults for a range now. Where the kernel cannot, they are taken later.
pub fn populate(range: &Range<u64>, for_writing: bool) {
    let advice = if for_writing { libc::MADV_POPULATE_WRITE } else { libc::MADV_POPULATE_READ };
    // SAFETY: this advice changes no content, and fails on what is not mapped.
    unsafe { libc::madvise(range.start as *mut _, range.end.saturating_sub(range.start) as usize, advice) };
}

/// Has the processor read a byte at each address, up to the first that is not mapped.
pub fn read_each(addresses: &[u64]) {
    let Ok((_reader, writer)) = std::io::pipe() else { return };
    let byte = |&address: &u64| libc::iovec { iov_base: address as *mut _, iov_len: 1 };
    let bytes: Vec<_> = addresses.iter().map(byte).collect();
    // SAFETY: the kernel checks each address, and only reads. It takes at most 1024, which a pipe holds.
    unsafe { libc::writev(std::os::fd::AsRawFd::as_raw_fd(&writer), bytes.as_ptr(), bytes.len() as i32) };
}

pub fn entropy() -> nix::Result<i64> {
    let mut bits = 0;
    // SAFETY: the buffer has the size passed. Reads this small are never cut short.
    Errno::result(unsafe { libc::getrandom((&raw mut bits).cast(), size_of::<i64>(), 0) }).map(|_| bits)
}
