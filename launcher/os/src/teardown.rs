//! Lets a process end without waiting for the kernel to free its memory.
//!
//! The last process to use an address space frees it, and is reported as ended only after that. So a sibling that
//! shares the address space, and nothing else, outlives this process by a moment.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::io::Read;
use std::os::fd::{AsRawFd, RawFd};

use anyhow::Result;
use nix::errno::Errno;

use crate::Pid;
use crate::signals::SignalSet;

const STACK_BYTES: usize = 64 << 10;

/// Numbers in the sibling's copy of the descriptor table.
struct Descriptors {
    /// Becomes readable once the whole process has ended.
    process: RawFd,
    /// The end of a pipe that the sibling closes last.
    signal: RawFd,
}

/// Files that this process has mapped stay in use until the sibling has gone. The parent has to reap it.
pub fn leave_to_sibling() -> Result<()> {
    let (process, (mut closed, signal)) = (Pid::own().watch()?, std::io::pipe()?);
    let descriptors =
        Box::leak(Box::new(Descriptors { process: process.as_raw_fd(), signal: signal.as_raw_fd() }));
    let stack =
        Box::leak(Box::<[u128]>::new_uninit_slice(STACK_BYTES / size_of::<u128>())).as_mut_ptr_range();
    let mask = SignalSet::ALL.set_blocked();
    // SAFETY: the stack and the argument are never freed. No signal handler runs in the sibling, and its own code
    // makes only system calls.
    let cloned = unsafe {
        libc::clone(
            outlive,
            stack.end.cast(),
            libc::CLONE_VM | libc::CLONE_PARENT,
            (&raw mut *descriptors).cast(),
        )
    };
    mask.set_blocked();
    Errno::result(cloned)?;
    // Its copies of the descriptors would otherwise keep ports and locks past the end of this process.
    drop(signal);
    closed.read_to_end(&mut Vec::new())?;
    Ok(())
}

/// This shares the thread-local storage of the thread that started it, so it must not use more of the C library.
extern "C" fn outlive(argument: *mut c_void) -> c_int {
    // SAFETY: the argument is a leaked `Descriptors`. The table that is closed is this process's own copy, and the
    // pointers lead to a C string and to one `pollfd`.
    unsafe {
        let Descriptors { process, signal } = *argument.cast();
        let (low, high) = (process.min(signal), process.max(signal));
        let close = |first: RawFd, last: RawFd| {
            first > last || libc::syscall(libc::SYS_close_range, first, last, 0) == 0
        };
        let holds_nothing = libc::syscall(libc::SYS_chdir, c"/".as_ptr()) == 0
            && close(0, low - 1)
            && close(low + 1, high - 1)
            && close(high + 1, RawFd::MAX);
        if holds_nothing && close(signal, signal) {
            let mut ended = libc::pollfd { fd: process, events: libc::POLLIN, revents: 0 };
            libc::syscall(libc::SYS_ppoll, &raw mut ended, 1usize, 0usize, 0usize, 0usize);
        }
    }
    0
}
