//! The process that is saved. It only hands out its memory, since any other work would change it.

use std::os::fd::{IntoRawFd, OwnedFd, RawFd};

use anyhow::Result;
use nix::errno::Errno;
use os::failure::CANNOT_FORK;
use os::process;
use os::title::MemoryMap;
use os::vm_clock::Reading;

use super::arch;
use crate::revive::{Forked, Forker};

pub(super) type Serve = extern "C" fn(argument: usize, stack: u64, instruction: u64) -> !;

/// The kernel's own record of a signal's handler. The C library's lacks the two signals that it keeps for itself.
type Action = [u64; 4];
const SIGNALS: usize = 64;

/// Answers [`write`](super::write) on `socket`, and exits when that is closed. It returns only in a restored process,
/// with the message that [`restore`](super::restore) was given. No descriptor of the saved process is open there.
pub fn lend(forked: Forked, socket: OwnedFd) -> Result<(Forker, Vec<u8>)> {
    let mut actions = [Action::default(); SIGNALS];
    for (signal, action) in (1usize..).zip(&mut actions) {
        // SAFETY: `action` has the size that the kernel writes.
        unsafe { libc::syscall(libc::SYS_rt_sigaction, signal, 0usize, action, size_of::<u64>()) };
    }
    let (clocks, memory_map) = (Reading::now(), MemoryMap::read()?.with_heap_end());
    // SAFETY: `serve` takes a descriptor, and changes no memory but its own stack frames and `errno`.
    let area = unsafe { arch::capture(socket.into_raw_fd() as usize, serve) };

    // Until the kernel knows where the heap ends, nothing may allocate.
    if memory_map.install().is_err() {
        process::exit_now(CANNOT_FORK);
    }
    for (signal, action) in (1usize..).zip(&actions) {
        // SAFETY: each handler is at its old address again. The kernel refuses only SIGKILL and SIGSTOP.
        unsafe { libc::syscall(libc::SYS_rt_sigaction, signal, action, 0usize, size_of::<u64>()) };
    }
    // SAFETY: the restorer passes the address of a `Parcel`, and nothing else uses its area now.
    let message = unsafe {
        let parcel = (area as *const Parcel).read();
        let message =
            std::slice::from_raw_parts(parcel.message as *const u8, parcel.length as usize).to_vec();
        libc::munmap(parcel.area as *mut _, parcel.area_length as usize);
        message
    };
    Ok((forked.continue_in_new_process(clocks), message))
}

/// What the restorer leaves for the restored process.
#[repr(C)]
pub(super) struct Parcel {
    pub message: u64,
    pub length: u64,
    pub area: u64,
    pub area_length: u64,
}

/// Each request is an address and a length. One for no bytes asks for the process's id and registers.
extern "C" fn serve(socket: usize, stack: u64, instruction: u64) -> ! {
    let socket = socket as RawFd;
    loop {
        let mut request = [0u64; 2];
        // SAFETY: the buffer has the size passed.
        if unsafe {
            libc::recv(socket, request.as_mut_ptr().cast(), size_of_val(&request), libc::MSG_WAITALL)
        } != 16
        {
            process::exit_now(0);
        }
        let own = [std::process::id().into(), stack, instruction, crate::arch::thread_pointer() as u64];
        let [start, length] =
            if request[1] == 0 { [own.as_ptr() as u64, size_of_val(&own) as u64] } else { request };
        send(socket, start, start + length);
    }
}

fn send(socket: RawFd, mut next: u64, end: u64) {
    static ZEROES: [u8; 4096] = [0; 4096];
    let send = |from: u64, length: u64| {
        // SAFETY: the kernel checks the range.
        Errno::result(unsafe { libc::send(socket, from as *const _, length as usize, 0) })
    };
    while next < end {
        let piece = (ZEROES.len() as u64 - next % ZEROES.len() as u64).min(end - next);
        // A mapping can reach past the end of its file.
        let sent = send(next, end - next).or_else(|_| send(next, piece)).or_else(|errno| match errno {
            Errno::EFAULT => send(ZEROES.as_ptr() as u64, piece),
            other => Err(other),
        });
        next += sent.unwrap_or_else(|_| process::exit_now(CANNOT_FORK)) as u64;
    }
}
