//! What a process may do, as the kernel tells it. Only processes that are equal in this share a zygote.

use std::fmt::Display;
use std::fs;
use std::io::ErrorKind;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{UnixCredentials, getsockopt, sockopt::PeerCredentials};

use os::procfs::{self, Table};

const NAMESPACES: [&str; 8] = ["mnt", "user", "pid", "net", "ipc", "uts", "cgroup", "time"];
const CREDENTIALS: [&str; 11] = [
    "Uid",
    "Gid",
    "Groups",
    "CapInh",
    "CapPrm",
    "CapEff",
    "CapBnd",
    "CapAmb",
    "NoNewPrivs",
    "Seccomp",
    "Seccomp_filters",
];

/// The cgroup is no part of it, because a worker may be able to move to its caller's.
#[derive(Clone)]
pub struct Identity {
    /// Each part's name and value.
    pub privileges: Vec<(&'static str, String)>,
}

impl Identity {
    /// `status` is that process's.
    pub fn of(process: impl Display, status: &Table) -> Result<Self> {
        let mut privileges: Vec<_> =
            CREDENTIALS.iter().map(|&name| (name, status.get(name).to_owned())).collect();
        let namespaces =
            fs::File::open(format!("/proc/{process}/ns")).context("cannot read its namespaces")?;
        for name in NAMESPACES {
            match nix::fcntl::readlinkat(&namespaces, name).map_err(std::io::Error::from) {
                Ok(link) => privileges.push((name, link.to_string_lossy().into_owned())),
                Err(error) if error.kind() == ErrorKind::NotFound && name != "mnt" => {}
                Err(error) => return Err(error).context("cannot read its namespaces"),
            }
        }
        let root = fs::metadata(format!("/proc/{process}/root")).context("cannot read its root")?;
        privileges.push(("root", format!("{}:{}", root.dev(), root.ino())));
        privileges.push(("security label", procfs::read_or_empty(&process, "attr/current")));
        privileges.push(("seccomp origin", filter_origin(status)?));
        Ok(Self { privileges })
    }

    pub fn check_equal(&self, other: &Self) -> Result<()> {
        match self.privileges.iter().zip(&other.privileges).find(|(ours, theirs)| ours != theirs) {
            Some(((part, _), _)) => anyhow::bail!("the caller differs from the zygote in its {part}"),
            None => Ok(()),
        }
    }
}

/// The kernel shows how many seccomp filters a process has, not which. Filters are inherited and
/// never removed, so the furthest ancestor that has as many identifies them.
fn filter_origin(status: &Table) -> Result<String> {
    let filters = |status: &Table| [status.get("Seccomp"), status.get("Seccomp_filters")].join(" ");
    let own = filters(status);
    let has_same = |other: &Table| filters(other) == own;
    if matches!(status.get("Seccomp"), "0" | "") || Table::of(1, "status").is_ok_and(|init| has_same(&init)) {
        return Ok(String::new());
    }
    let parent = |child: &Table| Table::of(child.get("PPid"), "status").ok().filter(has_same);
    let furthest = std::iter::successors(parent(status), parent).last();
    let pid = furthest.as_ref().unwrap_or(status).get("Pid");
    Ok(format!("{pid}@{}", procfs::stat(pid)?.starttime))
}

/// The process at the other end of a socket, if it is this user's.
pub fn peer(socket: &impl AsFd) -> Result<UnixCredentials> {
    let peer = getsockopt(socket, PeerCredentials)?;
    ensure!(peer.uid() == nix::unistd::geteuid().as_raw(), "the other end belongs to user {}", peer.uid());
    Ok(peer)
}
