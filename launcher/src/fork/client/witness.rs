//! Tells a signal for the client's process group from one for the client alone.
//!
//! Under `java`, the first kind reaches the program's child processes and the second does not. They
//! look the same on arrival, so a second member of the group is asked whether it got one too.

use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::Result;
use nix::sys::wait::waitpid;
use nix::unistd::Pid;

use crate::fork::sys::{descriptors, process, signals};

pub struct Witness {
    pid: i32,
    socket: UnixStream,
}

impl Witness {
    /// Every signal must be blocked, so that the witness keeps them pending.
    pub fn start() -> Result<Self> {
        let (socket, mut far) = UnixStream::pair()?;
        socket.set_read_timeout(Some(Duration::from_millis(500)))?;
        let pid = process::spawn(|| {
            descriptors::close_between(0, i32::MAX, &[far.as_raw_fd()]);
            // Under another name, `pkill launcher` does not pass for a signal to the group.
            let _ = nix::sys::prctl::set_name(c"signal-witness");
            let mut signal = [0];
            while far.read_exact(&mut signal).is_ok() {
                let seen = signals::take_pending(signals::bit(signal[0].into())).is_some();
                let _ = far.write_all(&[seen.into()]);
            }
            0
        })?;
        Ok(Self { pid, socket })
    }

    pub fn saw(&mut self, signal: i32) -> bool {
        let mut answer = [0];
        crate::fork::channel::send_bytes(std::os::fd::AsFd::as_fd(&self.socket), &[signal as u8], &[], None)
            .is_ok()
            && self.socket.read_exact(&mut answer).is_ok()
            && answer == [1]
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        signals::send(self.pid, libc::SIGKILL);
        let _ = waitpid(Pid::from_raw(self.pid), None);
    }
}
