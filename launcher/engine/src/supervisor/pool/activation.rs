//! The sockets that systemd passed. Each is served, or the pool says that it is not.

use std::net::SocketAddr;
use std::os::fd::{AsRawFd, OwnedFd};
use std::rc::Rc;

use nix::sys::socket::{SockType, SockaddrStorage, UnixAddr, getsockname, getsockopt, sockopt};
use os::descriptors::link;
use os::socket_calls::internet_address;

use super::listeners::Listener;
use super::say;

#[derive(Default)]
pub struct Activated {
    /// They stay open for as long as the pool runs.
    pub listeners: Vec<Rc<Listener>>,
    /// The inodes of those that are known not to be served.
    reported: Vec<u64>,
}

impl Activated {
    pub fn new(sockets: Vec<OwnedFd>) -> Self {
        let adopt = |socket: OwnedFd| {
            let name = describe(&socket);
            let listener = Listener::new(socket);
            if listener.is_none() {
                say(format!(
                    "{name} from systemd is not served, since a program can be given only listening TCP \
                     sockets; remove it from the socket unit, and let the program open it"
                ));
            }
            listener.map(Rc::new)
        };
        Self { listeners: sockets.into_iter().filter_map(adopt).collect(), reported: Vec::new() }
    }

    /// The socket unit decides which interfaces to serve, so the port alone selects a socket.
    pub fn on_port(&self, port: u16) -> impl Iterator<Item = &Rc<Listener>> {
        self.listeners.iter().filter(move |listener| listener.address.port() == port)
    }

    pub fn on_given(&mut self, wanted: SocketAddr, given: &Listener) {
        if let Some(at) = self.reported.iter().position(|&inode| inode == given.inode) {
            self.reported.swap_remove(at);
            say(format!("{} from systemd is served now", given.address));
        }
        // A program that binds every interface of a port will not bind that port again.
        if wanted.ip().is_unspecified() && wanted != given.address {
            self.report(|other| other.address.port() == wanted.port() && other.inode != given.inode, true);
        }
    }

    /// For when the workers are ready.
    pub fn report_unused(&mut self, used: &[Rc<Listener>]) {
        let is_unused = |listener: &Listener| used.iter().all(|other| other.inode != listener.inode);
        let has_sibling =
            |listener: &Listener| used.iter().any(|other| other.address.port() == listener.address.port());
        self.report(|listener| is_unused(listener) && has_sibling(listener), true);
        self.report(is_unused, false);
    }

    fn report(&mut self, is_unserved: impl Fn(&Listener) -> bool, is_port_bound: bool) {
        for listener in &self.listeners {
            if is_unserved(listener) && !self.reported.contains(&listener.inode) {
                self.reported.push(listener.inode);
                let (address, port) = (listener.address, listener.address.port());
                let advice = if is_port_bound {
                    format!(
                        "each bind of the program gets one socket; bind this address too, or give the socket \
                         unit one line for the port, such as ListenStream={port}"
                    )
                } else {
                    format!(
                        "the program has not bound port {port}; give it and the socket unit the same port"
                    )
                };
                say(format!("{address} from systemd is not served, since {advice}"));
            }
        }
    }
}

fn describe(socket: &OwnedFd) -> String {
    let number = socket.as_raw_fd();
    if let Some(address) = getsockname::<SockaddrStorage>(number).ok().as_ref().and_then(internet_address) {
        let is_udp = getsockopt(socket, sockopt::SockType) == Ok(SockType::Datagram);
        return format!("the {} {address}", if is_udp { "UDP socket" } else { "socket" });
    }
    match getsockname::<UnixAddr>(number) {
        Ok(address) => format!("the Unix-domain socket {address}"),
        Err(_) => std::fs::read_link(link(number)).unwrap_or_default().display().to_string(),
    }
}
