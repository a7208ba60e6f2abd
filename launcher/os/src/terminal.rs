//! Terminals: which standard streams are one, and the controlling terminal.
#![allow(unsafe_code)]

use std::io::IsTerminal;
use std::os::fd::{AsRawFd, OwnedFd};

use borsh::{BorshDeserialize, BorshSerialize};
use nix::sys::termios;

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

/// Opens a pseudo-terminal on which every read finds the end of input. Returns its master and its device.
pub fn open_without_input() -> nix::Result<(OwnedFd, OwnedFd)> {
    let pty = nix::pty::openpty(None, None)?;
    let mut settings = termios::tcgetattr(&pty.slave)?;
    termios::cfmakeraw(&mut settings);
    settings.control_chars[termios::SpecialCharacterIndices::VMIN as usize] = 0;
    termios::tcsetattr(&pty.slave, termios::SetArg::TCSANOW, &settings)?;
    Ok((pty.master, pty.slave))
}

/// Gives up the controlling terminal, for this process alone. It must not lead its session.
pub fn detach() {
    if let Ok(terminal) = std::fs::File::open("/dev/tty") {
        // SAFETY: this request takes no argument.
        unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCNOTTY) };
    }
}
