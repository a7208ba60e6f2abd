//! Intercepts the C library calls with which a server opens a listening socket and waits on it.
//!
//! The JDK makes these calls, and so do native transports such as Netty's, which no Java hook would see.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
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
type SetOption = unsafe extern "C" fn(c_int, c_int, c_int, *const c_void, socklen_t) -> c_int;
type GetOption = unsafe extern "C" fn(c_int, c_int, c_int, *mut c_void, *mut socklen_t) -> c_int;
type Poll = unsafe extern "C-unwind" fn(*mut pollfd, nfds_t, c_int) -> c_int;

struct Installed {
    handlers: Handlers,
    bind: Bind,
    listen: Listen,
    accept4: Accept4,
    epoll_ctl: EpollCtl,
    poll: Poll,
    set_option: SetOption,
    get_option: GetOption,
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
            set_option: transmute::<*mut c_void, SetOption>(original(c"setsockopt")?),
            get_option: transmute::<*mut c_void, GetOption>(original(c"getsockopt")?),
        }
    };
    INSTALLED.get_or_init(|| installed);
    // `bind` comes last, so that nothing is shared unless every call is intercepted.
    for (name, replacement) in [
        (c"accept", on_accept as *const ()),
        (c"accept4", on_accept4 as _),
        (c"epoll_ctl", on_epoll_ctl as _),
        (c"poll", on_poll as _),
        (c"setsockopt", on_set_option as _),
        (c"getsockopt", on_get_option as _),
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

/// Reads an option that `nix` may have no type for.
pub fn integer_option(socket: BorrowedFd, level: c_int, name: c_int) -> nix::Result<c_int> {
    read_option(socket.as_raw_fd(), level, name)
}

fn read_option(socket: RawFd, level: c_int, name: c_int) -> nix::Result<c_int> {
    let (mut value, mut length): (c_int, _) = (0, size_of::<c_int>() as socklen_t);
    // SAFETY: the kernel writes at most `length` bytes to `value`. The C library's function is avoided
    // because it may be intercepted.
    let result =
        unsafe { libc::syscall(libc::SYS_getsockopt, socket, level, name, &raw mut value, &raw mut length) };
    Errno::result(result).map(|_| value)
}

pub fn set_integer_option(socket: BorrowedFd, level: c_int, name: c_int, value: c_int) -> nix::Result<()> {
    let (place, length) = ((&raw const value).cast(), size_of::<c_int>() as socklen_t);
    // SAFETY: `value` has that length, and outlives the call.
    Errno::result(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, place, length) }).map(drop)
}

/// The JDK takes all its sockets for IPv6 ones. One from systemd may be IPv4, and so are its connections.
fn option_for(socket: RawFd, level: c_int, name: c_int) -> (c_int, c_int) {
    let counterpart = match (level, name) {
        (libc::IPPROTO_IPV6, libc::IPV6_TCLASS) => libc::IP_TOS,
        (libc::IPPROTO_IPV6, libc::IPV6_UNICAST_HOPS) => libc::IP_TTL,
        _ => return (level, name),
    };
    match read_option(socket, libc::SOL_SOCKET, libc::SO_DOMAIN) {
        Ok(libc::AF_INET) => (libc::IPPROTO_IP, counterpart),
        _ => (level, name),
    }
}

unsafe extern "C" fn on_set_option(
    socket: c_int,
    level: c_int,
    name: c_int,
    value: *const c_void,
    length: socklen_t,
) -> c_int {
    let (level, name) = option_for(socket, level, name);
    // SAFETY: this is the caller's own buffer, and an option's counterpart takes the same value.
    unsafe { (INSTALLED.wait().set_option)(socket, level, name, value, length) }
}

unsafe extern "C" fn on_get_option(
    socket: c_int,
    level: c_int,
    name: c_int,
    value: *mut c_void,
    length: *mut socklen_t,
) -> c_int {
    let (level, name) = option_for(socket, level, name);
    // SAFETY: this is the caller's own buffer, and the kernel writes no more than its length.
    unsafe { (INSTALLED.wait().get_option)(socket, level, name, value, length) }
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
