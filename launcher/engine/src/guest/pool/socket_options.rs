//! Carries the options that a program set before its `bind` over to the socket that it gets instead.

use std::os::fd::{AsFd, OwnedFd};

use libc::{IPPROTO_IP, IPPROTO_IPV6, IPPROTO_TCP, SOL_SOCKET};
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, getsockopt, setsockopt, sockopt};
use os::socket_calls::{integer_option, set_integer_option};

/// What the JDK and Netty can set on a listening socket. Its connections inherit most of these.
const OPTIONS: [(i32, i32); 16] = [
    (SOL_SOCKET, libc::SO_RCVBUF),
    (SOL_SOCKET, libc::SO_SNDBUF),
    (SOL_SOCKET, libc::SO_REUSEADDR),
    (SOL_SOCKET, libc::SO_REUSEPORT),
    (SOL_SOCKET, libc::SO_KEEPALIVE),
    (SOL_SOCKET, libc::SO_OOBINLINE),
    (IPPROTO_IP, libc::IP_TOS),
    (IPPROTO_IPV6, libc::IPV6_TCLASS),
    (IPPROTO_TCP, libc::TCP_NODELAY),
    (IPPROTO_TCP, libc::TCP_KEEPIDLE),
    (IPPROTO_TCP, libc::TCP_KEEPINTVL),
    (IPPROTO_TCP, libc::TCP_KEEPCNT),
    (IPPROTO_TCP, libc::TCP_USER_TIMEOUT),
    (IPPROTO_TCP, libc::TCP_DEFER_ACCEPT),
    (IPPROTO_TCP, libc::TCP_FASTOPEN),
    (IPPROTO_TCP, libc::TCP_NOTSENT_LOWAT),
];

/// An option that the program left at its default stays as the socket unit has set it.
pub fn copy(own: &OwnedFd, shared: &OwnedFd) -> nix::Result<()> {
    let family = match integer_option(own.as_fd(), SOL_SOCKET, libc::SO_DOMAIN)? {
        libc::AF_INET6 => AddressFamily::Inet6,
        _ => AddressFamily::Inet,
    };
    let untouched = socket::socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    for (level, name) in OPTIONS {
        let [wanted, default] = [own, &untouched].map(|socket| integer_option(socket.as_fd(), level, name));
        if let Some(value) = wanted.ok().filter(|_| wanted != default) {
            // The kernel reports twice the buffer size that was asked for.
            let is_doubled = level == SOL_SOCKET && matches!(name, libc::SO_RCVBUF | libc::SO_SNDBUF);
            let value = if is_doubled { value / 2 } else { value };
            // The shared socket may be of the other family, and lack the option.
            let _ = set_integer_option(shared.as_fd(), level, name, value);
        }
    }
    let linger = getsockopt(own, sockopt::Linger)?;
    if linger.l_onoff != 0 { setsockopt(shared, sockopt::Linger, &linger) } else { Ok(()) }
}
