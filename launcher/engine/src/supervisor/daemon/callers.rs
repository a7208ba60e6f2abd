//! Connections whose request has not arrived yet. None of them can hold up another.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use nix::sys::socket::UnixCredentials;
use os::poll::{Deadline, Readable, after, has_passed, now};

use crate::spec::identity;
use crate::store::journal::BuildRecord;
use crate::wire::channel::Channel;
use crate::wire::protocol::{Reply, Request};

const REQUEST_TIME: Duration = Duration::from_secs(2);
const MOST_PENDING: usize = 256;

pub struct Connection {
    pub channel: Channel<Reply, Request>,
    pub peer: UnixCredentials,
    /// What its worker must write to, to join its cgroups.
    pub cgroup_entrances: Vec<os::words::Word>,
    /// Whether the JVMs that its program starts are to be forked too.
    pub forks_java: bool,
    pub arrived: Instant,
    /// Why its run cannot be warm.
    pub not_warm: Option<String>,
    pub build: Option<BuildRecord>,
}

impl Connection {
    /// Fails unless the other end is this user's.
    pub fn new(socket: impl Into<OwnedFd>) -> Result<Self> {
        let channel = Channel::new(socket);
        Ok(Self {
            peer: identity::peer(&channel)?,
            channel,
            cgroup_entrances: Vec::new(),
            forks_java: false,
            arrived: Instant::now(),
            not_warm: None,
            build: None,
        })
    }

    pub fn pid(&self) -> os::Pid {
        os::Pid::from_raw(self.peer.pid())
    }

    /// A client that cannot be told has gone, which changes nothing.
    pub fn tell(&self, reply: &Reply) {
        let _ = self.channel.post(reply);
    }

    pub fn decline(&self, reason: &anyhow::Error) {
        tracing::info!("declined a request from process {}: {reason:#}", self.peer.pid());
        self.tell(&Reply::Declined(format!("{reason:#}")));
    }
}

/// Oldest first.
#[derive(Default)]
pub struct Callers(Vec<(Connection, Deadline)>);

impl Callers {
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.0.iter().map(|(connection, _)| connection.channel.as_fd())
    }

    pub fn deadline(&self) -> Deadline {
        self.0.first()?.1
    }

    /// Accepts new connections, and returns the requests that are complete.
    pub fn on_readable(
        &mut self,
        listener: &UnixListener,
        readable: &Readable,
    ) -> Vec<(Connection, Request)> {
        let known = self.0.len();
        if readable.has(listener) {
            for socket in listener.incoming().take(MOST_PENDING).map_while(Result::ok) {
                match Connection::new(socket) {
                    Ok(connection) => self.0.push((connection, after(REQUEST_TIME))),
                    Err(error) => tracing::info!("refused a connection: {error}"),
                }
            }
        }
        let mut requests = Vec::new();
        for (index, (mut connection, deadline)) in std::mem::take(&mut self.0).into_iter().enumerate() {
            let may_have_data = index >= known || readable.has(&connection.channel);
            match if may_have_data { connection.channel.receive(now()) } else { Ok(None) } {
                Ok(Some(request)) => {
                    connection.channel.take_descriptors();
                    requests.push((connection, request));
                }
                Ok(None) if has_passed(deadline) => connection.decline(&anyhow!("the request stalled")),
                Ok(None) => self.0.push((connection, deadline)),
                Err(error) => connection.decline(&error),
            }
        }
        self.0.drain(..self.0.len().saturating_sub(MOST_PENDING));
        requests
    }
}
