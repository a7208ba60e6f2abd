//! Connects a pool's template to the sockets that the pool holds.

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use anyhow::Result;
use os::failure;

use super::control;
use crate::guest::pool::sockets;
use crate::wire::protocol::TemplateEvent;

/// Lets the program bind the ports that the pool holds. Must come before the VM's libraries are loaded.
pub fn share_sockets() -> Result<()> {
    let (near, far) = UnixStream::pair()?;
    control::report(&TemplateEvent::SocketRequests, &[far.as_raw_fd()]);
    sockets::connect(near.into())?;
    // A security policy may forbid this. Programs that need no shared port still run then.
    if let Err(error) = sockets::intercept() {
        failure::note(
            "launcher: warning: workers will not share ports: %s",
            &[format!("{error:#}").as_bytes()],
        );
    }
    Ok(())
}
