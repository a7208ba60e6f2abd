//! A shell's `&` and `nohup` ignore signals, and every program under test would inherit that.
#![allow(unsafe_code)]

use nix::sys::signal::Signal::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGTTIN, SIGTTOU};
use nix::sys::signal::{SigHandler, signal};

pub fn restore_defaults() {
    for ignored in [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGTTIN, SIGTTOU] {
        // SAFETY: installs no code.
        unsafe { signal(ignored, SigHandler::SigDfl) }.unwrap();
    }
}
