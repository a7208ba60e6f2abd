//! Tells the user what blocks a checkpoint: once for each kind of descriptor and the code that owns it.

use std::fmt;
use std::os::fd::RawFd;
use std::sync::Mutex;

use nix::sys::socket::{UnixAddr, getpeername, getsockname};
use os::descriptors::link;
use os::socket_calls::internet_address;

use crate::template::audit::Obstacle;

const MOST_NAMES: usize = 3;
const CALLBACKS: &str = "Close in a Zygote.beforeFreeze callback, and open again in Zygote.afterFork. \
                         The beforeCheckpoint and afterRestore of an org.crac.Resource work too.";

/// The code that opened a descriptor.
#[derive(Clone, Default)]
pub struct Origin {
    /// The same for descriptors that the same application code asked for, on whichever thread.
    pub owner: String,
    pub stack: String,
}

static ORIGINS: Mutex<Vec<(RawFd, Origin)>> = Mutex::new(Vec::new());

pub fn note_origin(number: RawFd, origin: Origin) {
    let _ = ORIGINS.lock().map(|mut origins| origins.push((number, origin)));
}

fn origin_of(number: RawFd) -> Option<Origin> {
    let origins = ORIGINS.try_lock().ok()?;
    origins.iter().find(|(other, _)| *other == number).map(|(_, origin)| origin.clone())
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Connection,
    Socket,
    Pipe,
    Lock,
    WrittenFile,
    Watcher,
    Other,
}

impl Kind {
    /// Also returns the address or the file by which the user knows the descriptor.
    fn of(number: RawFd, reason: &anyhow::Error) -> (Self, String) {
        let target = std::fs::read_link(link(number)).unwrap_or_default().display().to_string();
        let [local, peer] = [getsockname(number), getpeername(number)].map(|found| {
            let address = internet_address(&found.ok()?)?;
            Some(std::net::SocketAddr::new(address.ip().to_canonical(), address.port()).to_string())
        });
        let [local_file, peer_file] = [getsockname::<UnixAddr>(number), getpeername(number)]
            .map(|found| Some(found.ok()?.path()?.display().to_string()));
        match (reason.downcast_ref(), peer.or(peer_file)) {
            (Some(Obstacle::Locked(_)), _) => (Self::Lock, target),
            (Some(Obstacle::Written(_)), _) => (Self::WrittenFile, target),
            (None, _) => (Self::Other, format!("{target} ({reason:#})")),
            (_, Some(peer)) => (Self::Connection, peer),
            _ if target.starts_with("socket:") => (Self::Socket, local.or(local_file).unwrap_or(target)),
            _ if target.starts_with("pipe:") => (Self::Pipe, target),
            _ if target.ends_with("inotify") => (Self::Watcher, target),
            _ => (Self::Other, target),
        }
    }

    /// The words for one and for several, which go before their names.
    fn nouns(self) -> [&'static str; 2] {
        match self {
            Self::Connection => ["a connection to", "connections to"],
            Self::Socket => ["a socket on", "sockets on"],
            Self::Pipe => ["an end of", "ends of"],
            Self::Lock => ["a lock on", "locks on"],
            Self::WrittenFile => ["a descriptor that writes to", "descriptors that write to"],
            Self::Watcher => ["a WatchService on", "WatchServices on"],
            Self::Other => ["a descriptor for", "descriptors for"],
        }
    }

    fn advice(self) -> &'static str {
        match self {
            Self::Connection => {
                "Workers would share a connection. Suspend and empty a connection pool, or connect on first use."
            }
            Self::Socket => "Workers can share only a TCP socket that listens on a fixed port.",
            Self::Pipe => {
                "Workers would share a pipe. A child process has pipes, as has a selector on JDK 11."
            }
            Self::Lock => "Workers would not hold the lock.",
            Self::WrittenFile => "Workers would overwrite each other. A file in append mode can stay open.",
            Self::Watcher => "Workers would take each other's events.",
            Self::Other => "Workers would share its state.",
        }
    }
}

struct Group {
    kind: Kind,
    origin: Origin,
    count: usize,
    names: Vec<String>,
}

#[derive(Default)]
pub struct Blockers(Vec<Group>);

impl Blockers {
    pub fn add(&mut self, number: RawFd, reason: &anyhow::Error) {
        let ((kind, name), origin) = (Kind::of(number, reason), origin_of(number).unwrap_or_default());
        match self.0.iter_mut().find(|group| group.kind == kind && group.origin.owner == origin.owner) {
            Some(group) => {
                group.count += 1;
                if !group.names.contains(&name) {
                    group.names.push(name);
                }
            }
            None => self.0.push(Group { kind, origin, count: 1, names: vec![name] }),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Blockers {
    fn fmt(&self, text: &mut fmt::Formatter) -> fmt::Result {
        write!(text, "these block the checkpoint:")?;
        for Group { kind, origin, count, names } in &self.0 {
            let [one, several] = kind.nouns();
            let what = if *count == 1 { one.into() } else { format!("{count} {several}") };
            write!(text, "\n  {what} {}", names[..names.len().min(MOST_NAMES)].join(", "))?;
            if names.len() > MOST_NAMES {
                write!(text, " and {} more", names.len() - MOST_NAMES)?;
            }
            match &origin.stack[..] {
                "" => write!(text, ", opened by native code")?,
                stack => write!(text, ", opened{stack}")?,
            }
            write!(text, "\n    {}", kind.advice())?;
        }
        write!(text, "\n  {CALLBACKS}")
    }
}
