//! Socket activation and `sd_notify`.
//!
//! Notifications are written here because the `sd-notify` crate reads `NOTIFY_SOCKET` on each call, and
//! the variable has to be gone before a template starts.

use std::os::fd::{OwnedFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use anyhow::Result;
use nix::time::{ClockId, clock_gettime};
use os::process::OnlyThread;
use os::words::{self, Word};
use os::{Pid, descriptors, libc_state};

const FIRST_ACTIVATED: RawFd = 3;
const SEND_TIME: Duration = Duration::from_secs(1);

/// Copies of the sockets that a socket unit passed to this process.
pub fn activated_sockets() -> Vec<OwnedFd> {
    let number = |name| words::name(&words::variable(name)?).parse::<i32>().ok();
    let count = number("LISTEN_FDS").filter(|_| number("LISTEN_PID") == Some(Pid::own().raw())).unwrap_or(0);
    let numbers = (FIRST_ACTIVATED..).take(count.max(0) as usize);
    // Each copy is numbered above them all, so that it is not taken for one of them.
    numbers
        .map_while(|number| descriptors::duplicate(number, FIRST_ACTIVATED + count.min(512)).ok())
        .collect()
}

pub struct Notifier {
    address: Option<SocketAddr>,
    /// The service manager was last told that the pool is ready.
    is_ready: bool,
    was_ever_ready: bool,
}

impl Notifier {
    /// Takes `NOTIFY_SOCKET` out of the environment, so that only the supervisor speaks for the service.
    pub fn take_from_environment() -> Result<Self> {
        let name = words::variable("NOTIFY_SOCKET");
        if name.is_some() {
            let mut environment: Vec<Word> = libc_state::environment();
            environment.retain(|entry| !entry.starts_with(b"NOTIFY_SOCKET="));
            OnlyThread::with(|only_thread| libc_state::replace_environment(only_thread, &environment))?;
        }
        let address = name.and_then(|name| match name.strip_prefix(b"@") {
            Some(abstract_name) => SocketAddr::from_abstract_name(abstract_name).ok(),
            None => SocketAddr::from_pathname(words::path(&name)).ok(),
        });
        Ok(Self { address, is_ready: false, was_ever_ready: false })
    }

    pub fn ready(&mut self) {
        if !self.is_ready {
            self.send_ready("Serving");
        }
    }

    pub fn reloading(&mut self) {
        if self.was_ever_ready {
            self.is_ready = false;
            let time = clock_gettime(ClockId::CLOCK_MONOTONIC).map(Duration::from).unwrap_or_default();
            self.send(&format!("RELOADING=1\nMONOTONIC_USEC={}\nSTATUS=Reloading", time.as_micros()));
        }
    }

    /// The protocol has no word for this. The service is ready again, and its status line says why.
    pub fn reload_failed(&mut self, reason: &str) {
        if self.was_ever_ready {
            // Another line would be read as another assignment.
            self.send_ready(&format!(
                "The last reload failed: {}",
                reason.lines().next().unwrap_or_default()
            ));
        }
    }

    pub fn stopping(&self) {
        self.send("STOPPING=1\nSTATUS=Stopping");
    }

    fn send_ready(&mut self, status: &str) {
        (self.is_ready, self.was_ever_ready) = (true, true);
        self.send(&format!("READY=1\nSTATUS={status}"));
    }

    fn send(&self, message: &str) {
        let Some(address) = &self.address else { return };
        let sent = UnixDatagram::unbound().and_then(|socket| {
            socket.set_write_timeout(Some(SEND_TIME))?;
            socket.send_to_addr(message.as_bytes(), address)
        });
        if let Err(error) = sent {
            super::say(format!("cannot notify the service manager at NOTIFY_SOCKET: {error}"));
        }
    }
}
