//! Lets Java code open `/dev/tty` in a process that has no controlling terminal.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::OnceLock;

use anyhow::Result;

use crate::interpose;

static TERMINAL: OnceLock<OwnedFd> = OnceLock::new();

/// Routes the JDK's calls of `open` through this module. `libjava` and `libnio` must be loaded.
pub fn intercept() -> Result<()> {
    [c"libjava.so", c"libnio.so"].into_iter().try_for_each(|library| {
        // SAFETY: `open` below takes what these take, since the optional mode is passed like a third argument.
        unsafe { interpose::redirect_imports(library, &[c"open64", c"open"], open as *const () as usize) }
    })
}

/// From now on, opening `/dev/tty` gives a duplicate of `terminal`.
pub fn provide(terminal: OwnedFd) {
    let _ = TERMINAL.set(terminal);
}

unsafe extern "C" fn open(path: *const c_char, flags: c_int, mode: libc::mode_t) -> c_int {
    // SAFETY: the JDK passes what `open` takes, so `path` is a C string.
    unsafe {
        match TERMINAL.get().filter(|_| CStr::from_ptr(path) == c"/dev/tty") {
            Some(terminal) if flags & libc::O_CLOEXEC != 0 => {
                libc::fcntl(terminal.as_raw_fd(), libc::F_DUPFD_CLOEXEC, 0)
            }
            Some(terminal) => libc::dup(terminal.as_raw_fd()),
            None => libc::open64(path, flags, mode),
        }
    }
}
