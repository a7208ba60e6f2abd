//! One end of a Unix socket that carries typed messages and descriptors.

use std::io::{ErrorKind, IoSlice};
use std::marker::PhantomData;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;

use anyhow::{Result, bail, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use os::descriptors::{self, MOST_PER_MESSAGE};
use os::poll::{Deadline, has_passed, now, wait_for};

use super::frame;

pub struct Channel<Out, In> {
    socket: OwnedFd,
    unread: Vec<u8>,
    descriptors: Vec<OwnedFd>,
    messages: PhantomData<fn(Out) -> In>,
}

impl<Out, In> Channel<Out, In> {
    pub fn new(socket: impl Into<OwnedFd>) -> Self {
        Self { socket: socket.into(), unread: Vec::new(), descriptors: Vec::new(), messages: PhantomData }
    }

    /// A channel and the socket for its other end.
    pub fn pair() -> Result<(Self, OwnedFd)> {
        let (near, far) = UnixStream::pair()?;
        Ok((Self::new(near), far.into()))
    }

    /// The same conversation, in which this end now sends another kind of message.
    pub fn sending<Next>(self) -> Channel<Next, In> {
        Channel {
            socket: self.socket,
            unread: self.unread,
            descriptors: self.descriptors,
            messages: PhantomData,
        }
    }

    /// Those that came with the messages received so far.
    pub fn take_descriptors(&mut self) -> Vec<OwnedFd> {
        std::mem::take(&mut self.descriptors)
    }
}

impl<Out, In> From<Channel<Out, In>> for OwnedFd {
    fn from(channel: Channel<Out, In>) -> Self {
        channel.socket
    }
}

impl<Out, In> AsFd for Channel<Out, In> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl<Out: BorshSerialize, In> Channel<Out, In> {
    /// Sends a message that fits the socket's buffer, without waiting.
    pub fn post(&self, message: &Out) -> Result<()> {
        self.send(message, &[], now())
    }

    pub fn send(&self, message: &Out, descriptors: &[RawFd], deadline: Deadline) -> Result<()> {
        send_bytes(self.as_fd(), &frame::encode(message)?, descriptors, deadline)
    }
}

impl<Out, In: BorshDeserialize> Channel<Out, In> {
    /// `None` if the deadline passes first. The other end's closing is an error.
    pub fn receive(&mut self, deadline: Deadline) -> Result<Option<In>> {
        let mut piece = [0; 8192];
        loop {
            if let Some((message, length)) = frame::decode(&self.unread)? {
                self.unread.drain(..length);
                return Ok(Some(message));
            }
            let keep = |descriptor| self.descriptors.push(descriptor);
            match descriptors::receive(self.socket.as_fd(), &mut piece, deadline.is_none(), keep) {
                Ok(0) => bail!("the connection was closed"),
                Ok(length) => self.unread.extend(&piece[..length]),
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
                Err(_) if has_passed(deadline) => return Ok(None),
                Err(_) => wait_for(self.as_fd(), PollFlags::POLLIN, deadline)?,
            }
            ensure!(self.descriptors.len() <= MOST_PER_MESSAGE, "too many descriptors");
        }
    }
}

pub fn send_bytes(
    socket: BorrowedFd,
    mut bytes: &[u8],
    mut descriptors: &[RawFd],
    deadline: Deadline,
) -> Result<()> {
    while !bytes.is_empty() {
        let rights = [ControlMessage::ScmRights(descriptors)];
        let rights = &rights[..usize::from(!descriptors.is_empty())];
        let flags = MsgFlags::MSG_NOSIGNAL | MsgFlags::MSG_DONTWAIT;
        match sendmsg::<()>(socket.as_raw_fd(), &[IoSlice::new(bytes)], rights, flags, None) {
            Ok(sent) => (bytes, descriptors) = (&bytes[sent..], &[]),
            Err(Errno::EAGAIN) if has_passed(deadline) => bail!("the other end does not read"),
            Err(Errno::EAGAIN) => wait_for(socket, PollFlags::POLLOUT, deadline)?,
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}
