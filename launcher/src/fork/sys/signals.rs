//! Signals by number, since `nix` has no real-time ones.

use std::os::fd::{FromRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::signalfd::SignalFd;

/// A set of signals as the kernel writes it: bit n - 1 for signal n.
pub type Mask = u64;

/// All but the two that glibc needs between its own threads.
pub const ALL: Mask = !(bit(32) | bit(33));

pub const fn bit(signal: i32) -> Mask {
    1 << (signal - 1)
}

pub fn members(mask: Mask) -> impl Iterator<Item = i32> {
    (1..=64).filter(move |&signal| mask & ALL & bit(signal) != 0)
}

/// Sets the calling thread's mask and returns the one before.
pub fn set_blocked(mask: Mask) -> Mask {
    let mut before: Mask = 0;
    // SAFETY: both sets have the size passed.
    unsafe {
        libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_SETMASK, &mask, &mut before, size_of::<Mask>())
    };
    before
}

/// Delivers the signals of `mask`, which must be blocked, as non-blocking reads.
pub fn receiver(mask: Mask) -> nix::Result<SignalFd> {
    // SAFETY: the set has the size passed, and the result is a new signal descriptor.
    unsafe {
        let number = libc::syscall(
            libc::SYS_signalfd4,
            -1,
            &mask,
            size_of::<Mask>(),
            libc::SFD_CLOEXEC | libc::SFD_NONBLOCK,
        );
        Ok(SignalFd::from_owned_fd(OwnedFd::from_raw_fd(Errno::result(number)? as i32)))
    }
}

/// Consumes one pending, blocked signal of `mask`.
pub fn take_pending(mask: Mask) -> Option<i32> {
    let now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the set has the size passed, and the details are not asked for.
    let signal = unsafe { libc::syscall(libc::SYS_rt_sigtimedwait, &mask, 0usize, &now, size_of::<Mask>()) };
    (signal > 0).then_some(signal as i32)
}

/// Sends to a process, or to a group if `target` is negative. The target may be gone.
pub fn send(target: i32, signal: i32) {
    // To the kernel, 0 is our own group and -1 is every process. No pid of ours means either.
    if !matches!(target, 0 | -1) {
        let _ = natives::sys::kill(target, signal);
    }
}

pub fn has_handler(signal: i32) -> bool {
    // SAFETY: all zeroes is a valid `sigaction`, and nothing is changed.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current);
        current.sa_sigaction > libc::SIG_IGN
    }
}

pub fn ignore(signal: i32) {
    // SAFETY: installs no code.
    unsafe { libc::signal(signal, libc::SIG_IGN) };
}

pub fn reset(signal: i32) {
    // SAFETY: installs no code.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

/// Suffers a signal's default action. Returns if that was to stop, once continued.
pub fn suffer(signal: i32) {
    reset(signal);
    send(std::process::id() as i32, signal);
    set_blocked(set_blocked(ALL & !bit(signal)));
}
