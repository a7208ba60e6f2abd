//! Terminals: which standard streams are one, and the controlling terminal.
#![allow(unsafe_code)]

use std::io::IsTerminal;
use std::os::fd::AsRawFd;

use borsh::{BorshDeserialize, BorshSerialize};

/// Which of the standard streams are terminals.
#[derive(Clone, Copy, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Terminals {
    pub stdin: bool,
    pub stdout: bool,
    pub stderr: bool,
}

impl Terminals {
    pub const NONE: Self = Self { stdin: false, stdout: false, stderr: false };

    pub fn current() -> Self {
        Self {
            stdin: std::io::stdin().is_terminal(),
            stdout: std::io::stdout().is_terminal(),
            stderr: std::io::stderr().is_terminal(),
        }
    }

    /// The streams that are terminals here and not in `other`.
    pub fn without(self, other: Self) -> Self {
        Self {
            stdin: self.stdin && !other.stdin,
            stdout: self.stdout && !other.stdout,
            stderr: self.stderr && !other.stderr,
        }
    }
}

/// Gives up the controlling terminal, for this process alone. It must not lead its session.
pub fn detach() {
    if let Ok(terminal) = std::fs::File::open("/dev/tty") {
        // SAFETY: this request takes no argument.
        unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCNOTTY) };
    }
}
