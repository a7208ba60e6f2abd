//! The steps that only a pool's template takes.

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::Result;
use os::failure;
use os::libc_state::heap_in_use;
use os::poll::{after, has_passed};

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

/// HotSpot keeps its compilers' working memory for reuse, and frees it every five seconds. After a long
/// start-up that is tens of megabytes, which a frozen template would hold for as long as the pool runs.
pub fn await_release_of_compiler_memory() {
    const WORTH_WAITING_FOR: u32 = 32 << 20;
    const NOTICEABLE_DROP: u32 = 1 << 20;
    const CLEANING_INTERVAL: Duration = Duration::from_millis(5200);
    const PAUSE: Duration = Duration::from_millis(50);
    let (before, deadline) = (heap_in_use(), after(CLEANING_INTERVAL));
    while before >= WORTH_WAITING_FOR && heap_in_use() > before - NOTICEABLE_DROP && !has_passed(deadline) {
        std::thread::sleep(PAUSE);
    }
}
