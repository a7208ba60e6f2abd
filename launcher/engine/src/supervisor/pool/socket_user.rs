//! Answers one process's socket requests, and remembers what it listens and accepts on.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::rc::Rc;

use anyhow::{Context, Result};
use os::poll::{Readable, now};

use super::listeners::{Listener, Listeners, Outcome};
use crate::wire::channel::Channel;
use crate::wire::pool::{SocketReply, SocketRequest};

/// A process that sends without pause must not hold up the loop. A real one waits for most replies.
const MOST_REQUESTS_A_TURN: usize = 1024;

#[derive(Default)]
pub struct SocketUser {
    channel: Option<Channel<SocketReply, SocketRequest>>,
    pub listening: Vec<Rc<Listener>>,
    pub accepting: Vec<Rc<Listener>>,
    /// Whether the program called `Zygote.ready`.
    pub has_announced: bool,
}

impl SocketUser {
    pub fn new(channel: Channel<SocketReply, SocketRequest>) -> Self {
        Self { channel: Some(channel), ..Self::default() }
    }

    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.channel.as_ref().map(AsFd::as_fd)
    }

    /// A process that breaks the protocol is not listened to again.
    pub fn on_readable(&mut self, readable: &Readable, listeners: &mut Listeners, is_trusted: bool) {
        if let Some(mut channel) = self.channel.take_if(|channel| readable.has(channel))
            && self.serve(&mut channel, listeners, is_trusted).is_ok()
        {
            self.channel = Some(channel);
        }
    }

    fn serve(
        &mut self,
        channel: &mut Channel<SocketReply, SocketRequest>,
        listeners: &mut Listeners,
        is_trusted: bool,
    ) -> Result<()> {
        for _ in 0..MOST_REQUESTS_A_TURN {
            let Some(request) = channel.receive(now())? else { break };
            let mut socket =
                || -> Result<OwnedFd> { channel.take_descriptors().pop().context("no socket came") };
            let outcome = match request {
                SocketRequest::Bind(address) => listeners.bind(socket()?, address.parse()?, is_trusted),
                SocketRequest::Listen { backlog } => listeners.listen(socket()?, backlog),
                SocketRequest::Accepting { inode } => {
                    listeners.with_inode(inode).iter().for_each(|found| include(&mut self.accepting, found));
                    continue;
                }
                SocketRequest::Ready => {
                    self.has_announced = true;
                    continue;
                }
            };
            match outcome {
                Ok(Outcome::Shared(listener)) => {
                    include(&mut self.listening, &listener);
                    channel.send(&SocketReply::Shared, &[listener.socket.as_raw_fd()], now())
                }
                Ok(Outcome::Bound) => channel.post(&SocketReply::Bound),
                Ok(Outcome::Declined) => channel.post(&SocketReply::Declined),
                Err(errno) => channel.post(&SocketReply::Failed { errno: errno as i32 }),
            }?;
        }
        Ok(())
    }

    pub fn release_all(&mut self) {
        self.listening.clear();
        self.accepting.clear();
    }

    pub fn accepts_on(&self, listener: &Listener) -> bool {
        self.accepting.iter().any(|own| own.inode == listener.inode)
    }
}

pub fn include(list: &mut Vec<Rc<Listener>>, listener: &Rc<Listener>) {
    if !list.iter().any(|listed| Rc::ptr_eq(listed, listener)) {
        list.push(Rc::clone(listener));
    }
}
