//! Starts the program's child processes for it.
//!
//! A worker cannot join its caller's session, so its own children could not open `/dev/tty`, and `ssh`,
//! `sudo` and `stty` would fail. Children of the client are in the session and in the shell's job. They also have the
//! login's own session keyring, so the tickets that `kinit` adds to it outlast the run.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result};
use os::keyrings::{Invitation, Session};
use os::poll::now;
use os::process::WaitStatus;
use os::{Pid, process, signals};

use crate::spec::caller::Extras;
use crate::wire::channel::Channel;
use crate::wire::protocol::{SpawnReply, SpawnRequest};

pub struct Children {
    /// `None` once the worker has closed its end.
    worker: Option<Channel<SpawnReply, SpawnRequest>>,
    /// For each running child, the pipe on which the worker waits for its exit value.
    running: HashMap<Pid, File>,
}

impl Children {
    /// Also returns what the worker needs of this session. `None` if the worker's own children would do as well.
    pub fn offer(session: Session) -> Result<(Option<Self>, Extras)> {
        let terminal = File::options().read(true).write(true).open("/dev/tty").ok().map(OwnedFd::from);
        let keyring = (session == Session::Login).then(Invitation::to_own_session).transpose();
        let keyring = keyring.context("cannot share the session keyring with a worker")?;
        if terminal.is_none() && keyring.is_none() {
            return Ok((None, Extras::default()));
        }
        let (worker, far) = Channel::pair()?;
        let children = Self { worker: Some(worker), running: HashMap::new() };
        Ok((Some(children), Extras { terminal, children: Some(far), keyring }))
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
