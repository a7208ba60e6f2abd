//! Starts the program's child processes for it.
//!
//! A worker cannot join its caller's session, so its own children could not open `/dev/tty`, and `ssh`,
//! `sudo` and `stty` would fail. Children of the client are in the session and in the shell's job.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use anyhow::Result;
use os::poll::now;
use os::process::WaitStatus;
use os::{Pid, process, signals};

use crate::wire::channel::Channel;
use crate::wire::protocol::{SpawnReply, SpawnRequest};

pub struct Children {
    /// `None` once the worker has closed its end.
    worker: Option<Channel<SpawnReply, SpawnRequest>>,
    /// For each running child, the pipe on which the worker waits for its exit value.
    running: HashMap<Pid, File>,
}

impl Children {
    /// `None` without a controlling terminal. The descriptors are for the worker: the terminal and a channel.
    pub fn offer() -> Result<Option<(Self, [OwnedFd; 2])>> {
        let Ok(terminal) = File::options().read(true).write(true).open("/dev/tty") else { return Ok(None) };
        let (worker, far) = Channel::pair()?;
        Ok(Some((Self { worker: Some(worker), running: HashMap::new() }, [terminal.into(), far])))
    }

    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.worker.as_ref().map(AsFd::as_fd)
    }

    /// Answers the requests that have arrived.
    pub fn on_readable(&mut self) {
        while let Some(worker) = &mut self.worker {
            match worker.receive(now()) {
                Ok(Some(program)) => {
                    // Children of a process that ignores SIGCHLD cannot be waited for.
                    signals::reset(libc::SIGCHLD);
                    let mut descriptors = worker.take_descriptors();
                    let started = descriptors
                        .pop()
                        .and_then(|pipe| Some((program.start(descriptors).ok()?, pipe.into())));
                    let _ = worker.post(&started.as_ref().map(|(child, _)| *child));
                    self.running.extend(started);
                }
                Ok(None) => break,
                Err(_) => self.worker = None,
            }
        }
    }

    /// Reports each child that has ended, with the value that `Process.waitFor` gives.
    pub fn on_child_signal(&mut self) {
        self.running.retain(|&child, pipe| {
            let value = match process::reap_if_ended(child) {
                Some(WaitStatus::Exited(status)) => status,
                Some(WaitStatus::Killed(signal)) => 128 + signal,
                _ => return true,
            };
            let _ = pipe.write_all(&[value as u8]);
            false
        });
    }
}
