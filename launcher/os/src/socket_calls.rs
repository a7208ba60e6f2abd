//! Intercepts the C library calls with which a server opens a listening socket and waits on it.
//!
//! The JDK makes these calls, and so do native transports such as Netty's, which no Java hook would see.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::net::SocketAddr;
use std::os::fd::RawFd;
use std::panic::catch_unwind;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use anyhow::{Context, Result};
use libc::{epoll_event, nfds_t, pollfd, pthread_t, sockaddr, socklen_t};
use nix::errno::Errno;
use nix::sys::socket::{SockaddrLike, SockaddrStorage};

use crate::libc_state::symbol;
use crate::process::OnlyThread;
use crate::{interpose, signals};

/// A handler that returns `None` leaves the call to the C library.
#[derive(Clone, Copy)]
pub struct Handlers {
    pub bind: fn(RawFd, SocketAddr) -> Option<nix::Result<()>>,
    pub listen: fn(RawFd, i32) -> Option<nix::Result<()>>,
    /// The program is about to accept on this descriptor, or to wait until it is readable.
    pub wait: fn(RawFd),
}

type Bind = unsafe extern "C" fn(c_int, *const sockaddr, socklen_t) -> c_int;
type Listen = unsafe extern "C" fn(c_int, c_int) -> c_int;
type Accept4 = unsafe extern "C-unwind" fn(c_int, *mut sockaddr, *mut socklen_t, c_int) -> c_int;
type EpollCtl = unsafe extern "C" fn(c_int, c_int, c_int, *mut epoll_event) -> c_int;
type Poll = unsafe extern "C-unwind" fn(*mut pollfd, nfds_t, c_int) -> c_int;

struct Installed {
    handlers: Handlers,
    bind: Bind,
    listen: Listen,
    accept4: Accept4,
    epoll_ctl: EpollCtl,
    poll: Poll,
}

static INSTALLED: OnceLock<Installed> = OnceLock::new();
static ACCEPT_CALLS: AtomicU64 = AtomicU64::new(0);

/// Applies to the libraries that are loaded from now on. A process may call this once.
pub fn intercept(only_thread: &OnlyThread, handlers: Handlers) -> Result<()> {
    use std::mem::transmute;
    let original =
        |name| symbol(name).map(NonNull::as_ptr).with_context(|| format!("the C library lacks {name:?}"));
    // SAFETY: each original is given the type that the C library declares for it.
    let installed = unsafe {
        Installed {
            handlers,
            bind: transmute::<*mut c_void, Bind>(original(c"bind")?),
            listen: transmute::<*mut c_void, Listen>(original(c"listen")?),
            accept4: transmute::<*mut c_void, Accept4>(original(c"accept4")?),
            epoll_ctl: transmute::<*mut c_void, EpollCtl>(original(c"epoll_ctl")?),
            poll: transmute::<*mut c_void, Poll>(original(c"poll")?),
        }
    };
    INSTALLED.get_or_init(|| installed);
    // `bind` comes last, so that nothing is shared unless every call is intercepted.
    for (name, replacement) in [
        (c"accept", on_accept as *const ()),
        (c"accept4", on_accept4 as _),
        (c"epoll_ctl", on_epoll_ctl as _),
        (c"poll", on_poll as _),
        (c"listen", on_listen as _),
        (c"bind", on_bind as _),
    ] {
        // SAFETY: each replacement has the signature of the function that it is named for, and keeps
        // its contract.
        unsafe { interpose::replace(only_thread, name, replacement as usize) }?;
    }
    Ok(())
}

/// How often the program has called `accept`.
pub fn accept_calls() -> u64 {
    ACCEPT_CALLS.load(Relaxed)
}

/// The descriptors on which a thread is in `accept` now.
pub fn in_accept() -> Vec<RawFd> {
    acceptors().iter().map(|&(_, socket)| socket).collect()
}

/// Makes the kernel restart each `accept` on this number, which then finds the socket that has it now.
pub fn restart_accepts(socket: RawFd) {
    extern "C" fn do_nothing(_: c_int) {}
    // The JDK uses SIGRTMAX - 2, and freezing the next.
    let signal = libc::SIGRTMAX() - 4;
    for &(thread, _) in acceptors().iter().filter(|&&(_, other)| other == socket) {
        // SAFETY: the handler does nothing, and a thread cannot leave the list while it is locked.
        unsafe {
            if !signals::has_handler(signal) {
                libc::signal(signal, do_nothing as *const () as usize);
            }
            libc::pthread_kill(thread, signal);
        }
    }
}

fn acceptors() -> MutexGuard<'static, Vec<(pthread_t, RawFd)>> {
    static ACCEPTORS: Mutex<Vec<(pthread_t, RawFd)>> = Mutex::new(Vec::new());
    ACCEPTORS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lists the calling thread among the acceptors until it is dropped.
struct Acceptor(pthread_t);

impl Acceptor {
    fn enter(socket: RawFd) -> Self {
        // SAFETY: has no precondition.
        let thread = unsafe { libc::pthread_self() };
        acceptors().push((thread, socket));
        Self(thread)
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        let errno = Errno::last_raw();
        acceptors().retain(|&(thread, _)| thread != self.0);
        Errno::set_raw(errno);
    }
}

fn as_c_result(result: nix::Result<()>) -> c_int {
    result.inspect_err(|errno| errno.set()).map_or(-1, |()| 0)
}

fn note_wait(descriptor: RawFd) {
    let _ = catch_unwind(|| (INSTALLED.wait().handlers.wait)(descriptor));
}

/// `None` for any other family than IPv4 and IPv6.
pub fn internet_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|&address| SocketAddr::from(address));
    v4.or_else(|| address.as_sockaddr_in6().map(|&address| address.into()))
}

unsafe extern "C" fn on_bind(socket: c_int, address: *const sockaddr, length: socklen_t) -> c_int {
    let installed = INSTALLED.wait();
    // SAFETY: the caller of `bind` promises `length` bytes at `address`, unless it is null.
    let parsed = unsafe { SockaddrStorage::from_raw(address, Some(length)) };
    let handled = catch_unwind(|| (installed.handlers.bind)(socket, internet_address(&parsed?)?));
    // SAFETY: these are the caller's own arguments.
    handled.ok().flatten().map_or_else(|| unsafe { (installed.bind)(socket, address, length) }, as_c_result)
}

unsafe extern "C" fn on_listen(socket: c_int, backlog: c_int) -> c_int {
    let installed = INSTALLED.wait();
    let handled = catch_unwind(|| (installed.handlers.listen)(socket, backlog));
    // SAFETY: these are the caller's own arguments.
    handled.ok().flatten().map_or_else(|| unsafe { (installed.listen)(socket, backlog) }, as_c_result)
}

unsafe extern "C-unwind" fn on_accept(socket: c_int, peer: *mut sockaddr, length: *mut socklen_t) -> c_int {
    // SAFETY: without flags, `accept4` has the contract of `accept`.
    unsafe { on_accept4(socket, peer, length, 0) }
}

unsafe extern "C-unwind" fn on_accept4(
    socket: c_int,
    peer: *mut sockaddr,
    length: *mut socklen_t,
    flags: c_int,
) -> c_int {
    note_wait(socket);
    ACCEPT_CALLS.fetch_add(1, Relaxed);
    let _acceptor = Acceptor::enter(socket);
    // SAFETY: these are the caller's own arguments.
    unsafe { (INSTALLED.wait().accept4)(socket, peer, length, flags) }
}

unsafe extern "C" fn on_epoll_ctl(
    epoll: c_int,
    change: c_int,
    target: c_int,
    event: *mut epoll_event,
) -> c_int {
    // SAFETY: these are the caller's own arguments. If the kernel could read the event, so can we.
    unsafe {
        let result = (INSTALLED.wait().epoll_ctl)(epoll, change, target, event);
        if result == 0 && change != libc::EPOLL_CTL_DEL && (*event).events & libc::EPOLLIN as u32 != 0 {
            note_wait(target);
        }
        result
    }
}

unsafe extern "C-unwind" fn on_poll(watched: *mut pollfd, count: nfds_t, timeout: c_int) -> c_int {
    // SAFETY: the caller of `poll` promises `count` entries, and these are its own arguments.
    unsafe {
        let entries = (0..count as usize).map(|index| watched.add(index).read());
        entries.filter(|entry| entry.events & libc::POLLIN != 0).for_each(|entry| note_wait(entry.fd));
        (INSTALLED.wait().poll)(watched, count, timeout)
    }
}
