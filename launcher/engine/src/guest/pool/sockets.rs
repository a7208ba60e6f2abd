//! Gives a program that binds a TCP port the socket that the pool keeps for that address.
//!
//! The supervisor makes every such `bind` and `listen`, so workers that start together cannot race.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::socket::{getsockopt, sockopt};
use os::descriptors::duplicate;
use os::events::{self, Registration, socket_inode};
use os::process::OnlyThread;
use os::socket_calls::{self, Handlers};

use super::socket_options;
use crate::guest::numbering;
use crate::wire::channel::Channel;
use crate::wire::pool::{SocketReply, SocketRequest};

/// One of the program's descriptors. The program may close it and reuse the number at any time.
#[derive(Clone, Copy, PartialEq)]
struct Socket {
    number: RawFd,
    inode: u64,
}

impl Socket {
    fn at(number: RawFd) -> Option<Self> {
        socket_inode(number).map(|inode| Self { number, inode })
    }

    fn is_open(&self) -> bool {
        socket_inode(self.number) == Some(self.inode)
    }
}

struct Sockets {
    supervisor: Option<Channel<SocketRequest, SocketReply>>,
    /// Bound to a fixed port and not listening yet. Such a socket may still turn out to be a client's.
    bound: Vec<Socket>,
    shared: Vec<Socket>,
    /// The shared ones on which the program has not begun to accept.
    unused: Vec<Socket>,
    is_retired: bool,
}

/// Spares the program's event loops the lock once there is nothing left to report.
static HAS_UNUSED: AtomicBool = AtomicBool::new(false);

fn sockets() -> MutexGuard<'static, Sockets> {
    static SOCKETS: Mutex<Sockets> = Mutex::new(Sockets {
        supervisor: None,
        bound: Vec::new(),
        shared: Vec::new(),
        unused: Vec::new(),
        is_retired: false,
    });
    SOCKETS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Must come before the VM's libraries are loaded.
pub fn intercept() -> Result<()> {
    let handlers = Handlers { bind: on_bind, listen: on_listen, wait: on_wait };
    OnlyThread::with(|only_thread| socket_calls::intercept(only_thread, handlers))?
        .context("cannot intercept the program's socket calls")
}

/// Starts this process's conversation with the supervisor.
pub fn connect(supervisor: OwnedFd) -> Result<()> {
    let inherited = {
        let mut sockets = sockets();
        sockets.supervisor = Some(Channel::new(numbering::move_up(supervisor)?));
        sockets.unused = sockets.shared.clone();
        !sockets.unused.is_empty()
    };
    if inherited {
        HAS_UNUSED.store(true, SeqCst);
        // Threads that were waiting when the template froze go on waiting without a new call.
        let watched = Registration::all()?.into_iter().filter(Registration::awaits_input);
        watched.map(|each| each.target).chain(socket_calls::in_accept()).for_each(on_wait);
    }
    Ok(())
}

/// Ends the template's conversation. Returns the sockets that the program `declared` as shared, and those
/// that it has from the supervisor. Workers inherit both.
pub fn keep_for_workers(mut declared: Vec<(String, RawFd)>) -> Vec<(String, RawFd)> {
    let mut sockets = sockets();
    if sockets.supervisor.take().is_some() {
        for socket in sockets.shared.iter().filter(|socket| socket.is_open()) {
            if declared.iter().all(|&(_, number)| number != socket.number) {
                declared.push((format!("socket:[{}]", socket.inode), socket.number));
            }
        }
        sockets.shared = declared.iter().filter_map(|&(_, number)| Socket::at(number)).collect();
    }
    declared
}

pub fn announce_ready() {
    sockets().tell(&SocketRequest::Ready);
}

/// Takes the shared sockets away from the program, without its noticing.
///
/// A server that is told to stop may still accept a connection, only to drop it. After this it waits on
/// a socket that nobody connects to, and new connections go to the other workers.
pub fn stop_accepting() {
    let mut sockets = sockets();
    sockets.is_retired = true;
    for socket in std::mem::take(&mut sockets.shared).iter().filter(|socket| socket.is_open()) {
        if let Err(error) = replace_with_decoy(socket.number) {
            tracing::warn!("this worker accepts connections until it ends: {error:#}");
        }
    }
}

fn replace_with_decoy(number: RawFd) -> Result<()> {
    let decoy = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
        .or_else(|_| TcpListener::bind((Ipv6Addr::LOCALHOST, 0)))?;
    replace(number, decoy.into())?;
    socket_calls::restart_accepts(number);
    Ok(())
}

fn replace(number: RawFd, socket: OwnedFd) -> Result<()> {
    let flags_of = |socket: &OwnedFd| fcntl(socket, FcntlArg::F_GETFL).map(OFlag::from_bits_retain);
    // Every worker sees this flag. It is never cleared here, since that could block another's event loop.
    if flags_of(&duplicate(number, 0)?)?.contains(OFlag::O_NONBLOCK) {
        fcntl(&socket, FcntlArg::F_SETFL(flags_of(&socket)? | OFlag::O_NONBLOCK))?;
    }
    events::swap_socket(number, socket.as_fd())
}

fn on_bind(number: RawFd, address: SocketAddr) -> Option<nix::Result<()>> {
    // Port 0 asks for a port of one's own.
    let socket = Socket::at(number).filter(|_| address.port() != 0)?;
    sockets().ask(&SocketRequest::Bind(address.to_string()), socket)
}

fn on_listen(number: RawFd, backlog: i32) -> Option<nix::Result<()>> {
    let (socket, mut sockets) = (Socket::at(number)?, sockets());
    if sockets.shared.contains(&socket) {
        return Some(Ok(()));
    }
    sockets.bound.contains(&socket).then(|| sockets.ask(&SocketRequest::Listen { backlog }, socket))?
}

fn on_wait(number: RawFd) {
    if HAS_UNUSED.load(SeqCst) {
        let mut sockets = sockets();
        if let Some(at) = sockets.unused.iter().position(|socket| socket.number == number) {
            let socket = sockets.unused.swap_remove(at);
            if socket.is_open() {
                sockets.tell(&SocketRequest::Accepting { inode: socket.inode });
            }
            HAS_UNUSED.store(!sockets.unused.is_empty(), SeqCst);
        }
    }
}

impl Sockets {
    fn tell(&self, news: &SocketRequest) {
        // If the supervisor is gone, the kernel is about to kill this process.
        let _ = self.supervisor.as_ref().map(|supervisor| supervisor.send(news, &[], None));
    }

    /// `None` if the program's call is to go ahead as it is.
    fn ask(&mut self, request: &SocketRequest, socket: Socket) -> Option<nix::Result<()>> {
        for list in [&mut self.bound, &mut self.shared, &mut self.unused] {
            list.retain(Socket::is_open);
        }
        let supervisor = self.supervisor.as_mut()?;
        supervisor.send(request, &[socket.number], None).ok()?;
        match supervisor.receive(None).ok()?? {
            SocketReply::Declined => None,
            SocketReply::Failed { errno } => Some(Err(Errno::from_raw(errno))),
            SocketReply::Bound => {
                self.bound.push(socket);
                Some(Ok(()))
            }
            SocketReply::Shared => {
                let shared = supervisor.take_descriptors().pop()?;
                Some(self.adopt(socket, shared).map_err(|error| error.downcast().unwrap_or(Errno::EIO)))
            }
        }
    }

    fn adopt(&mut self, own: Socket, shared: OwnedFd) -> Result<()> {
        let inode = socket_inode(shared.as_raw_fd()).ok_or(Errno::ENOTSOCK)?;
        // As without a pool, a program cannot bind an address on which it listens already.
        if self.shared.iter().any(|socket| socket.inode == inode)
            && !getsockopt(&duplicate(own.number, 0)?, sockopt::ReusePort)?
        {
            return Err(Errno::EADDRINUSE.into());
        }
        if self.is_retired {
            return replace_with_decoy(own.number);
        }
        if inode != own.inode {
            socket_options::copy(&duplicate(own.number, 0)?, &shared)?;
            replace(own.number, shared)?;
        }
        let socket = Socket { number: own.number, inode };
        self.shared.push(socket);
        self.unused.push(socket);
        HAS_UNUSED.store(true, SeqCst);
        Ok(())
    }
}
