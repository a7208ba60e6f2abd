//! Turns the arguments of a watched call into what it is about to do.

use std::io::IoSliceMut;
use std::path::PathBuf;

use nix::sys::uio::{RemoteIoVec, process_vm_readv};

use super::table::{Kind, Name, calls};
use super::{Access, Effect};
use crate::{Pid, words};

const LONGEST_PATH: usize = libc::PATH_MAX as usize;

struct Arguments {
    thread: Pid,
    values: [u64; 6],
}

/// `None` if the caller's memory cannot be read.
pub fn accesses(thread: Pid, number: i64, values: [u64; 6]) -> Option<Vec<Access>> {
    let arguments = Arguments { thread, values };
    let access = match calls().find(|(numbers, _)| numbers.contains(&number))?.1 {
        Kind::Open(name, flags)
            if values[flags] as i32 & (libc::O_ACCMODE | libc::O_CREAT | libc::O_TRUNC) != 0 =>
        {
            Access::Change { path: arguments.file(name)?, effect: Effect::Writes, follows_link: true }
        }
        Kind::Open(name, _) | Kind::Look(name) if arguments.is_uninteresting(name) => return Some(Vec::new()),
        Kind::Open(name, _) | Kind::Execute(name) => Access::Read(arguments.file(name)?),
        Kind::Look(name) => Access::Look(arguments.file(name)?),
        Kind::Change(follows_link, files) => {
            let change =
                |&(name, effect)| Some(Access::Change { path: arguments.file(name)?, effect, follows_link });
            return files.iter().map(change).collect();
        }
        Kind::Address(index) => return arguments.destination(values[index]),
        Kind::Message(index) => {
            return arguments.destination(u64::from_ne_bytes(arguments.read(values[index])?));
        }
        // Signal 0 only asks whether the target exists.
        Kind::Signal(index) if values[index] == 0 => return Some(Vec::new()),
        Kind::Signal(_) => Access::Signal { target: values[0] as i32 },
        Kind::Ioctl => Access::TerminalQuery,
        Kind::Hidden | Kind::Ignored | Kind::Forbidden => Access::Other(number),
    };
    Some(vec![access])
}

impl Arguments {
    /// The kernel stops at the first page that is not mapped, and the rest stays zero.
    fn read<const N: usize>(&self, address: u64) -> Option<[u8; N]> {
        let (mut bytes, remote) = ([0; N], [RemoteIoVec { base: address as usize, len: N }]);
        let thread = nix::unistd::Pid::from_raw(self.thread.raw());
        process_vm_readv(thread, &mut [IoSliceMut::new(&mut bytes)], &remote).ok()?;
        Some(bytes)
    }

    /// The descriptor of the directory, and the address of the path.
    fn locate(&self, name: Name) -> (i32, u64) {
        match name {
            Name::Path(index) => (libc::AT_FDCWD, self.values[index]),
            Name::At(index) => (self.values[index] as i32, self.values[index + 1]),
            Name::Descriptor(index) => (self.values[index] as i32, 0),
        }
    }

    /// True for an open file's own attributes, and for the kernel's settings. glibc reads some of those while
    /// it holds an allocator lock, so this must not allocate.
    fn is_uninteresting(&self, name: Name) -> bool {
        let start = self.read::<10>(self.locate(name).1).unwrap_or_default();
        start[0] == 0 || start.starts_with(b"/proc/sys/") || start.starts_with(b"/sys/")
    }

    fn file(&self, name: Name) -> Option<PathBuf> {
        let (directory, address) = self.locate(name);
        let bytes = if address == 0 { [0; LONGEST_PATH] } else { self.read(address)? };
        let path = words::path(words::split_once(&bytes, 0).0);
        if path.is_absolute() {
            return Some(path.components().collect());
        }
        let link = if directory == libc::AT_FDCWD { "cwd".into() } else { format!("fd/{directory}") };
        Some(
            std::fs::read_link(format!("/proc/{}/{link}", self.thread))
                .ok()?
                .join(path)
                .components()
                .collect(),
        )
    }

    /// `address` is null or leads to a `sockaddr`.
    fn destination(&self, address: u64) -> Option<Vec<Access>> {
        if address == 0 {
            return Some(Vec::new());
        }
        let is_local =
            matches!(u16::from_ne_bytes(self.read(address)?).into(), libc::AF_UNIX | libc::AF_NETLINK);
        Some(vec![if is_local { Access::UnixSocket } else { Access::Network }])
    }
}
