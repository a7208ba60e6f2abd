//! A place where threads wait. It uses only a futex, so it works in a signal handler and right after a fork.

use std::ffi::c_int;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

#[derive(Clone, Copy)]
pub enum State {
    Closed,
    /// One waiter has been woken, and it will open the gate for the rest.
    Unlocked,
    Open,
}

pub struct Gate(AtomicU32);

impl Gate {
    pub const fn new(state: State) -> Self {
        Self(AtomicU32::new(state as u32))
    }

    pub fn is(&self, state: State) -> bool {
        self.0.load(SeqCst) == state as u32
    }

    pub fn close(&self) {
        self.0.store(State::Closed as u32, SeqCst);
    }

    pub fn unlock(&self) {
        self.0.store(State::Unlocked as u32, SeqCst);
        self.wake(1);
    }

    pub fn open(&self) {
        if self.0.swap(State::Open as u32, SeqCst) != State::Open as u32 {
            self.wake(c_int::MAX);
        }
    }

    pub fn wait_while_closed(&self) {
        while self.is(State::Closed) {
            self.wait(State::Closed, std::ptr::null());
        }
    }

    /// Waits while the gate is in `state`, but no longer than `longest`.
    pub fn wait_at_most(&self, state: State, longest: Duration) {
        self.wait(
            state,
            &libc::timespec { tv_sec: longest.as_secs() as _, tv_nsec: longest.subsec_nanos().into() },
        );
    }

    fn wait(&self, state: State, timeout: *const libc::timespec) {
        let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the word outlives the call, and the kernel checks the timeout's address.
        unsafe { libc::syscall(libc::SYS_futex, &self.0, operation, state as u32, timeout) };
    }

    fn wake(&self, count: c_int) {
        // SAFETY: the word outlives the call.
        unsafe {
            libc::syscall(libc::SYS_futex, &self.0, libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG, count)
        };
    }
}
