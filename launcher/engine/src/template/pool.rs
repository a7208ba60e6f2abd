//! Lets the code in a pool's template bind the ports that the pool holds.

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use anyhow::Result;

use super::control;
use crate::guest::pool::sockets;
use crate::wire::protocol::TemplateEvent;

/// Must come before the VM's libraries are loaded.
pub fn share_sockets() -> Result<()> {
    let (near, far) = UnixStream::pair()?;
    control::report(&TemplateEvent::SocketRequests, &[far.as_raw_fd()]);
    sockets::connect(near.into())?;
    sockets::intercept()
}
