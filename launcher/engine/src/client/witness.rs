//! A second member of the client's process group, which notices what happens to the whole job.
//!
//! Under `java`, a signal for the job reaches the program's child processes and one for the JVM alone does
//! not. The two look the same on arrival, so the witness is asked whether it got the signal too. SIGKILL
//! cannot be asked about, so the witness's own death is made to kill the worker's group.

use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::Result;
use os::Pid;
use os::descriptors::Tether;
use os::process::{self, OnlyThread, StandardStreams};
use os::signals::SignalSet;
use os::title::MemoryMap;

use crate::wire::channel::send_bytes;

/// Sent in place of a signal number when the run has ended.
const DISMISSAL: u8 = 0;
/// `timeout` kills its child and then the job, so the witness outlives a killed client by this long.
const LINGER_TIME: Duration = Duration::from_millis(250);

pub struct Witness {
    pid: Pid,
    socket: UnixStream,
}

impl Witness {
    /// Every signal must be blocked, so that the witness keeps them pending.
    pub fn start(worker: Pid) -> Result<Self> {
        let (socket, far) = UnixStream::pair()?;
        socket.set_read_timeout(Some(Duration::from_millis(500)))?;
        let pid =
            process::spawn(|| process::finish_with(worker, vec![far.into()], StandardStreams::Close, watch))?;
        Ok(Self { pid, socket })
    }

    pub fn saw(&mut self, signal: i32) -> bool {
        let mut answer = [0];
        self.send(signal as u8) && self.socket.read_exact(&mut answer).is_ok() && answer == [1]
    }

    fn send(&self, byte: u8) -> bool {
        send_bytes(self.socket.as_fd(), &[byte], &[], None).is_ok()
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        self.send(DISMISSAL);
        self.pid.signal(libc::SIGCONT);
        self.pid.wait();
    }
}

/// Runs in the witness. For each signal number that it reads, it answers whether that signal is pending.
fn watch(worker: Pid, mut kept: Vec<OwnedFd>) -> i32 {
    let (Some(mut client), Ok(_tether)) = (kept.pop().map(UnixStream::from), Tether::to_group_of(worker))
    else {
        return 1;
    };
    // Under another name, `pkill java` is not mistaken for a signal to the job.
    let _ = nix::sys::prctl::set_name(c"signal-witness");
    if let Ok(map) = MemoryMap::read() {
        let _ = OnlyThread::with(|only_thread| map.retitle(only_thread, &["signal-witness".into()], &[]));
    }
    let mut signal = [0];
    loop {
        if client.read_exact(&mut signal).is_err() {
            std::thread::sleep(LINGER_TIME);
            break;
        }
        if signal == [DISMISSAL] {
            break;
        }
        let seen = SignalSet::of(&[signal[0].into()]).take_pending().is_some();
        let _ = client.write_all(&[seen.into()]);
    }
    0
}
