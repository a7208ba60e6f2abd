//! What the JDK asks about the network only once.

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

/// As the JDK decides it: the kernel has the protocol, and some interface has an address.
pub fn has_ipv6() -> bool {
    socket(AddressFamily::Inet6, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).is_ok()
        && !crate::procfs::read_or_empty("net", "if_inet6").is_empty()
}
