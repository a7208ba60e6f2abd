//! Tells a signal for the client's process group from one for the client alone.
//!
//! Under `java`, the first kind reaches the program's child processes and the second does not. They
//! look the same on arrival, so a second member of the group is asked whether it got one too.

use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::Result;
use os::Pid;
use os::process::{self, StandardStreams};
use os::signals::SignalSet;

use crate::wire::channel::send_bytes;

pub struct Witness {
    pid: Pid,
    socket: UnixStream,
}

impl Witness {
    /// Every signal must be blocked, so that the witness keeps them pending.
    pub fn start() -> Result<Self> {
        let (socket, far) = UnixStream::pair()?;
        socket.set_read_timeout(Some(Duration::from_millis(500)))?;
        let pid =
            process::spawn(|| process::finish_with((), vec![far.into()], StandardStreams::Close, answer))?;
        Ok(Self { pid, socket })
    }

    pub fn saw(&mut self, signal: i32) -> bool {
        let mut answer = [0];
        send_bytes(self.socket.as_fd(), &[signal as u8], &[], None).is_ok()
            && self.socket.read_exact(&mut answer).is_ok()
            && answer == [1]
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        self.pid.signal(libc::SIGKILL);
        self.pid.wait();
    }
}

/// Runs in the witness. For each signal number that it reads, it answers whether that signal is pending.
fn answer((): (), mut kept: Vec<OwnedFd>) -> i32 {
    let Some(mut client) = kept.pop().map(UnixStream::from) else { return 1 };
    // Under another name, `pkill launcher` is not mistaken for a signal to the group.
    let _ = nix::sys::prctl::set_name(c"signal-witness");
    let mut signal = [0];
    while client.read_exact(&mut signal).is_ok() {
        let seen = SignalSet::of(&[signal[0].into()]).take_pending().is_some();
        let _ = client.write_all(&[seen.into()]);
    }
    0
}
