//! Processes: their ids, creation, exit and reaping.
#![allow(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use nix::errno::Errno;
use nix::unistd::ForkResult;

use crate::failure::CANNOT_FORK;
use crate::{descriptors, procfs};

/// The id of a process or a thread.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    BorshSerialize,
    BorshDeserialize,
    serde::Serialize,
    serde::Deserialize,
)]
pub struct Pid(i32);

impl Pid {
    pub const fn from_raw(number: i32) -> Self {
        Self(number)
    }

    pub const fn raw(self) -> i32 {
        self.0
    }

    pub fn own() -> Self {
        Self(std::process::id() as i32)
    }

    pub fn own_thread() -> Self {
        Self(nix::unistd::gettid().as_raw())
    }

    /// Whether this is one of the calling process's threads.
    pub fn is_thread_here(self) -> bool {
        // SAFETY: the signal 0 is never delivered, so the call only looks the thread up.
        unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), self.raw(), 0) == 0 }
    }

    /// The kernel reports a process of another pid namespace as 0.
    pub fn is_visible(self) -> bool {
        self.0 > 0
    }

    /// Sends a signal to the process, which may be gone.
    pub fn signal(self, signal: i32) {
        if self.is_visible() {
            // SAFETY: takes no pointer.
            unsafe { libc::kill(self.0, signal) };
        }
    }

    /// Sends a signal to the process group that this process leads.
    pub fn signal_group(self, signal: i32) {
        // To the kernel, group 0 is our own and group 1 is every process.
        if self.0 > 1 {
            // SAFETY: takes no pointer.
            unsafe { libc::kill(-self.0, signal) };
        }
    }

    /// Waits for this child to end.
    pub fn wait(self) {
        let _ = nix::sys::wait::waitpid(nix::unistd::Pid::from_raw(self.0), None);
    }

    /// A descriptor that becomes readable when the process ends.
    pub fn watch(self) -> nix::Result<OwnedFd> {
        // SAFETY: the result is a new descriptor.
        unsafe {
            Ok(OwnedFd::from_raw_fd(Errno::result(libc::syscall(libc::SYS_pidfd_open, self.0, 0))? as RawFd))
        }
    }
}

impl fmt::Display for Pid {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(out)
    }
}

impl std::str::FromStr for Pid {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}

/// How a child ended or stopped, as `waitpid` reports it.
#[derive(Clone, Copy, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub enum WaitStatus {
    Exited(i32),
    Killed(i32),
    Stopped(i32),
}

impl WaitStatus {
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Stopped(_))
    }
}

impl fmt::Display for WaitStatus {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Exited(status) => write!(out, "exited with status {status}"),
            Self::Killed(signal) => write!(out, "was killed by signal {signal}"),
            Self::Stopped(signal) => write!(out, "was stopped by signal {signal}"),
        }
    }
}

/// Proof that no other thread of this process is running.
pub struct OnlyThread(PhantomData<*const ()>);

impl OnlyThread {
    /// Lends the proof to `body`, which must not start a thread while it still uses it.
    pub fn with<T>(body: impl FnOnce(&Self) -> T) -> Result<T> {
        ensure!(procfs::threads("self")?.len() == 1, "this process has started threads");
        Ok(body(&Self(PhantomData)))
    }

    /// As [`Self::with`], where threads have just been joined. The kernel lists those for a moment longer.
    pub fn when_others_have_ended<T>(body: impl FnOnce(&Self) -> T) -> Result<T> {
        for _ in (0..1000).take_while(|_| procfs::threads("self").is_ok_and(|threads| threads.len() > 1)) {
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
        Self::with(body)
    }

    /// # Safety
    /// Every other thread is stopped for as long as the result lives, and holds no lock of glibc's.
    pub unsafe fn assume() -> Self {
        Self(PhantomData)
    }
}

pub fn exit_now(status: i32) -> ! {
    // SAFETY: `_exit` has no precondition.
    unsafe { libc::_exit(status) }
}

/// Runs `body` in a forked child, which exits with its result and never returns to the caller.
pub fn spawn(body: impl FnOnce() -> i32) -> Result<Pid> {
    // SAFETY: there is one thread, so the child inherits no held lock.
    match OnlyThread::with(|_| unsafe { nix::unistd::fork() })?.context("cannot fork")? {
        ForkResult::Parent { child } => Ok(Pid(child.as_raw())),
        ForkResult::Child => exit_now(catch_unwind(AssertUnwindSafe(body)).unwrap_or(CANNOT_FORK)),
    }
}

/// Whether [`finish_with`] leaves descriptors 0, 1 and 2 open.
#[derive(Clone, Copy, PartialEq)]
pub enum StandardStreams {
    Keep,
    Close,
}

/// Closes every descriptor but those in `kept`, runs `body`, and exits with its result.
///
/// The types keep `body` from reaching a closed descriptor: it captures nothing, `data` can neither
/// borrow nor own one, and the callers' frames never run again.
pub fn finish_with<Data: Clone + 'static>(
    data: Data,
    kept: Vec<OwnedFd>,
    streams: StandardStreams,
    body: fn(Data, Vec<OwnedFd>) -> i32,
) -> ! {
    let numbers: Vec<RawFd> = kept.iter().map(AsRawFd::as_raw_fd).collect();
    let first = if streams == StandardStreams::Keep { 3 } else { 0 };
    // SAFETY: as explained above, the owners of these descriptors are never used or dropped again.
    unsafe { descriptors::close_between(first, RawFd::MAX, &numbers) };
    exit_now(catch_unwind(AssertUnwindSafe(|| body(data, kept))).unwrap_or(CANNOT_FORK))
}

/// The next child that has ended or stopped.
pub fn reap() -> Option<(Pid, WaitStatus)> {
    wait(-1, libc::WNOHANG | libc::WUNTRACED)
}

/// Waits for a child to end.
pub fn wait_for(child: Pid) -> Option<WaitStatus> {
    wait(child.0, 0).map(|(_, status)| status)
}

pub fn reap_if_ended(child: Pid) -> Option<WaitStatus> {
    wait(child.0, libc::WNOHANG).map(|(_, status)| status)
}

/// `nix` is not used because it rejects real-time signals.
fn wait(target: i32, flags: i32) -> Option<(Pid, WaitStatus)> {
    let mut raw = 0;
    // SAFETY: `raw` outlives the call.
    let pid = unsafe { libc::waitpid(target, &mut raw, flags) };
    let status = match raw {
        _ if libc::WIFSTOPPED(raw) => WaitStatus::Stopped(libc::WSTOPSIG(raw)),
        _ if libc::WIFSIGNALED(raw) => WaitStatus::Killed(libc::WTERMSIG(raw)),
        _ => WaitStatus::Exited(libc::WEXITSTATUS(raw)),
    };
    (pid > 0).then_some((Pid(pid), status))
}

/// Whether any child, running or ended, is still to be reaped.
pub fn has_children() -> bool {
    use nix::sys::wait::{Id, WaitPidFlag, waitid};
    waitid(Id::All, WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT) != Err(Errno::ECHILD)
}

/// Makes this process the leader of a new process group.
pub fn lead_new_group() -> nix::Result<()> {
    let own = nix::unistd::Pid::from_raw(0);
    nix::unistd::setpgid(own, own)
}

/// Lets `pid` see which system calls this process waits in, where Yama would forbid that.
pub fn allow_inspection_by(pid: Pid) {
    // SAFETY: takes no pointer.
    unsafe { libc::prctl(libc::PR_SET_PTRACER, pid.0 as usize) };
}

/// Random bits from the kernel.
pub fn entropy() -> nix::Result<i64> {
    let mut bits = 0;
    // SAFETY: the buffer has the size passed. Reads this small are never cut short.
    Errno::result(unsafe { libc::getrandom((&raw mut bits).cast(), size_of::<i64>(), 0) }).map(|_| bits)
}

/// Has the C library call `handler` when this process exits normally, whichever code asks for that.
pub fn at_exit(handler: extern "C" fn()) {
    // SAFETY: the handler is a part of this program, and so is never unloaded.
    unsafe { libc::atexit(handler) };
}
