//! Signals by number, because `nix` has no real-time ones.
#![allow(unsafe_code)]

use std::os::fd::{FromRawFd, OwnedFd};

use borsh::{BorshDeserialize, BorshSerialize};
use nix::errno::Errno;
use nix::sys::signalfd::SignalFd;

use crate::Pid;

/// A set of signals in the kernel's layout: bit n - 1 stands for signal n.
#[derive(Clone, Copy, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
#[repr(transparent)]
pub struct SignalSet(u64);

impl SignalSet {
    /// All but the two signals that glibc needs between its own threads.
    pub const ALL: Self = Self(u64::MAX).without(32).without(33);

    /// From a mask as `/proc` shows it.
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub fn of(signals: &[i32]) -> Self {
        Self(signals.iter().fold(0, |bits, signal| bits | 1 << (signal - 1)))
    }

    pub const fn without(self, signal: i32) -> Self {
        Self(self.0 & !(1 << (signal - 1)))
    }

    pub fn contains(self, signal: i32) -> bool {
        self.without(signal) != self
    }

    pub fn iter(self) -> impl Iterator<Item = i32> {
        (1..=64).filter(move |&signal| self.contains(signal) && Self::ALL.contains(signal))
    }

    /// Makes this the set that the calling thread blocks, and returns the one before.
    pub fn set_blocked(self) -> Self {
        let mut before = Self::default();
        // SAFETY: both sets have the size passed.
        unsafe {
            libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_SETMASK, &self, &mut before, size_of::<Self>())
        };
        before
    }

    /// Delivers these signals, which must be blocked, as non-blocking reads.
    pub fn receiver(self) -> nix::Result<SignalFd> {
        let flags = libc::SFD_CLOEXEC | libc::SFD_NONBLOCK;
        // SAFETY: the set has the size passed, and the result is a new signal descriptor.
        unsafe {
            let number =
                Errno::result(libc::syscall(libc::SYS_signalfd4, -1, &self, size_of::<Self>(), flags))?;
            Ok(SignalFd::from_owned_fd(OwnedFd::from_raw_fd(number as i32)))
        }
    }

    /// Consumes one of these signals, if one is blocked and pending.
    pub fn take_pending(self) -> Option<i32> {
        let now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the set has the size passed, and the details are not asked for.
        let signal =
            unsafe { libc::syscall(libc::SYS_rt_sigtimedwait, &self, 0usize, &now, size_of::<Self>()) };
        (signal > 0).then_some(signal as i32)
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

/// Gives a signal a handler that does nothing, for those who look for one.
pub fn handle_idly(signal: i32) {
    extern "C" fn nothing(_: i32) {}
    // SAFETY: the handler touches no memory.
    unsafe { libc::signal(signal, nothing as *const () as libc::sighandler_t) };
}

pub fn reset(signal: i32) {
    // SAFETY: installs no code.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

/// Raises a signal with its default action. If that stops the process, this returns once it is continued.
pub fn raise_default(signal: i32) {
    reset(signal);
    Pid::own().signal(signal);
    SignalSet::ALL.without(signal).set_blocked().set_blocked();
}
