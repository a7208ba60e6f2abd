//! The system calls that `nix` does not wrap, or wraps only for descriptors that Rust owns.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use nix::errno::Errno;

pub fn exit_now(status: i32) -> ! {
    // SAFETY: `_exit` has no precondition.
    unsafe { libc::_exit(status) }
}

/// The niceness of one thread; 0 means the caller.
pub fn niceness(tid: i32) -> nix::Result<i32> {
    // SAFETY: takes no pointer. The raw call returns 20 - niceness, so -1 is only ever an error.
    let biased = unsafe { libc::syscall(libc::SYS_getpriority, libc::PRIO_PROCESS, tid) };
    Ok(20 - Errno::result(biased)? as i32)
}

pub fn set_niceness(tid: i32, niceness: i32) -> nix::Result<()> {
    // SAFETY: takes no pointer.
    Errno::result(unsafe { libc::setpriority(libc::PRIO_PROCESS, tid as libc::id_t, niceness) }).map(drop)
}

/// Unlike `nix`, takes real-time signals.
pub fn kill(pid: i32, signal: i32) -> nix::Result<()> {
    // SAFETY: takes no pointer.
    Errno::result(unsafe { libc::kill(pid, signal) }).map(drop)
}

pub fn epoll_control(epoll: BorrowedFd, operation: i32, target: RawFd, events: u32) -> nix::Result<()> {
    let mut event = libc::epoll_event { events, u64: target as u64 };
    // SAFETY: `event` outlives the call, and the kernel checks `target`.
    Errno::result(unsafe { libc::epoll_ctl(epoll.as_raw_fd(), operation, target, &mut event) }).map(drop)
}

/// Makes a descriptor that Java owns refer to `source`.
pub fn replace_java_descriptor(source: BorrowedFd, target: RawFd) -> nix::Result<()> {
    // SAFETY: `target` stays open and stays Java's; no Rust value owns it.
    Errno::result(unsafe { libc::dup3(source.as_raw_fd(), target, libc::O_CLOEXEC) }).map(drop)
}
