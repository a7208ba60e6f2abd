//! The listening sockets of a pool. The supervisor holds each, so that it outlives any one worker.

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::rc::{Rc, Weak};

use nix::errno::Errno;
use nix::sys::socket::{self, Backlog, SockType, SockaddrStorage, getsockopt, setsockopt, sockopt};
use os::events::socket_inode;
use os::poll::{Readable, now};
use os::socket_calls::internet_address;

use super::activation::Activated;

/// The program chose its backlog for one process. This queue serves them all, and fills during a restart.
const LEAST_BACKLOG: i32 = 2048;
/// Keeps a worker from using up the supervisor's descriptors.
const MOST_LISTENERS: usize = 256;
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

pub struct Listener {
    pub socket: OwnedFd,
    pub address: SocketAddr,
    pub inode: u64,
}

impl Listener {
    /// `None` unless this is a listening TCP socket.
    pub fn new(socket: OwnedFd) -> Option<Self> {
        let address = tcp_address(&socket).filter(|_| is_listening(&socket))?;
        Some(Self { inode: socket_inode(socket.as_raw_fd())?, address, socket })
    }

    pub fn has_waiting_connection(&self) -> bool {
        Readable::wait([self.socket.as_fd()], now()).is_ok_and(|ready| ready.has(&self.socket))
    }
}

/// What became of a program's `bind` or `listen`.
pub enum Outcome {
    Shared(Rc<Listener>),
    Bound,
    Declined,
}

/// A socket stays open for as long as a group or a worker that used it is left.
pub struct Listeners {
    pub activated: Activated,
    known: Vec<Weak<Listener>>,
}

impl Listeners {
    pub fn new(activated: Vec<OwnedFd>) -> Self {
        let activated = Activated::new(activated);
        Self { known: activated.listeners.iter().map(Rc::downgrade).collect(), activated }
    }

    pub fn all(&self) -> impl Iterator<Item = Rc<Listener>> {
        self.known.iter().filter_map(Weak::upgrade)
    }

    pub fn with_inode(&self, inode: u64) -> Option<Rc<Listener>> {
        self.all().find(|listener| listener.inode == inode)
    }

    /// Adds a socket that is listening already, unless it is known.
    pub fn add(&mut self, socket: OwnedFd) -> Option<Rc<Listener>> {
        let listener = Listener::new(socket)?;
        self.with_inode(listener.inode).or_else(|| {
            let listener = Rc::new(listener);
            self.known.retain(|known| known.strong_count() > 0);
            self.known.push(Rc::downgrade(&listener));
            Some(listener)
        })
    }

    /// Ports below 1024 are bound only if `is_trusted`, since the supervisor may be root and the worker not.
    pub fn bind(&mut self, socket: OwnedFd, address: SocketAddr, is_trusted: bool) -> nix::Result<Outcome> {
        if tcp_address(&socket).is_none_or(|current| current.port() != 0) {
            return Ok(Outcome::Declined);
        }
        if let Some(listener) = self.find(address) {
            self.activated.on_given(canonical(address), &listener);
            return Ok(Outcome::Shared(listener));
        }
        if self.all().count() >= MOST_LISTENERS || (address.port() < FIRST_UNPRIVILEGED_PORT && !is_trusted) {
            return Ok(Outcome::Declined);
        }
        // Another worker may bind the address too, before this one listens.
        setsockopt(&socket, sockopt::ReuseAddr, &true)?;
        socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(address)).map(|()| Outcome::Bound)
    }

    pub fn listen(&mut self, socket: OwnedFd, backlog: i32) -> nix::Result<Outcome> {
        let Some(address) = tcp_address(&socket) else { return Ok(Outcome::Declined) };
        if let Some(listener) = self.find(address) {
            return Ok(Outcome::Shared(listener));
        }
        if self.all().count() >= MOST_LISTENERS {
            return Ok(Outcome::Declined);
        }
        socket::listen(&socket, Backlog::new(backlog.max(LEAST_BACKLOG)).unwrap_or(Backlog::MAXALLOWABLE))?;
        self.add(socket).map(Outcome::Shared).ok_or(Errno::EINVAL)
    }

    fn find(&self, address: SocketAddr) -> Option<Rc<Listener>> {
        let activated = self.activated.on_port(address.port());
        let exact = self.all().filter(|listener| listener.address == canonical(address));
        // A program can stop a socket's listening for everyone, with `shutdown`.
        exact.chain(activated.cloned()).find(|listener| is_listening(&listener.socket))
    }
}

fn is_listening(socket: &OwnedFd) -> bool {
    getsockopt(socket, sockopt::AcceptConn) == Ok(true)
}

fn tcp_address(socket: &OwnedFd) -> Option<SocketAddr> {
    let address = internet_address(&socket::getsockname(socket.as_raw_fd()).ok()?)?;
    (getsockopt(socket, sockopt::SockType) == Ok(SockType::Stream)).then(|| canonical(address))
}

/// The JDK binds an IPv4 address in its IPv6 form.
fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, UdpSocket};

    use nix::sys::socket::{AddressFamily, SockFlag};

    use super::*;

    fn unbound(family: AddressFamily) -> OwnedFd {
        socket::socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).unwrap()
    }

    #[test]
    fn a_socket_is_shared_until_its_last_user_is_gone() {
        let mut listeners = Listeners::new(Vec::new());
        let held = listeners.add(TcpListener::bind("127.0.0.1:0").unwrap().into()).unwrap();
        let mapped = format!("[::ffff:127.0.0.1]:{}", held.address.port()).parse().unwrap();
        let outcome = listeners.bind(unbound(AddressFamily::Inet), mapped, false);
        assert!(matches!(&outcome, Ok(Outcome::Shared(shared)) if shared.inode == held.inode));
        drop((outcome, held));
        assert_eq!(listeners.all().count(), 0);
    }

    #[test]
    fn only_tcp_is_bound_and_a_low_port_only_for_a_trusted_worker() {
        let mut listeners = Listeners::new(Vec::new());
        for (socket, address, is_trusted) in [
            (unbound(AddressFamily::Inet), "127.0.0.1:1023", false),
            (unbound(AddressFamily::Unix), "127.0.0.1:2000", true),
            (UdpSocket::bind("127.0.0.1:0").unwrap().into(), "127.0.0.1:2000", true),
        ] {
            assert!(matches!(
                listeners.bind(socket, address.parse().unwrap(), is_trusted),
                Ok(Outcome::Declined)
            ));
        }
    }
}
