//! Waits for descriptors, up to a deadline.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

/// When to give up; `None` is never.
pub type Deadline = Option<Instant>;

pub fn now() -> Deadline {
    Some(Instant::now())
}

pub fn after(time: Duration) -> Deadline {
    Some(Instant::now() + time)
}

pub fn has_passed(deadline: Deadline) -> bool {
    deadline.is_some_and(|deadline| deadline <= Instant::now())
}

/// The first of several deadlines.
pub fn earliest(deadlines: impl IntoIterator<Item = Deadline>) -> Deadline {
    deadlines.into_iter().flatten().min()
}

fn poll(watched: &mut [PollFd], deadline: Deadline) -> Result<()> {
    let timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).into());
    match ppoll(watched, timeout, None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

pub fn wait_for(socket: BorrowedFd, event: PollFlags, deadline: Deadline) -> Result<()> {
    poll(&mut [PollFd::new(socket, event)], deadline)
}

/// Whether the other end is closed, whatever is left to read.
pub fn has_hung_up(socket: &impl AsFd) -> Result<bool> {
    let mut watched = [PollFd::new(socket.as_fd(), PollFlags::empty())];
    poll(&mut watched, now())?;
    Ok(watched[0].revents().is_some_and(|events| events.contains(PollFlags::POLLHUP)))
}

/// The descriptors that one wait found readable or closed.
pub struct Readable(Vec<RawFd>);

impl Readable {
    pub fn wait<'a>(
        descriptors: impl IntoIterator<Item = BorrowedFd<'a>>,
        deadline: Deadline,
    ) -> Result<Self> {
        let mut watched: Vec<_> =
            descriptors.into_iter().map(|each| PollFd::new(each, PollFlags::POLLIN)).collect();
        poll(&mut watched, deadline)?;
        Ok(Self(
            watched
                .iter()
                .filter(|each| each.any() != Some(false))
                .map(|each| each.as_fd().as_raw_fd())
                .collect(),
        ))
    }

    pub fn has(&self, descriptor: &impl AsFd) -> bool {
        self.0.contains(&descriptor.as_fd().as_raw_fd())
    }
}
