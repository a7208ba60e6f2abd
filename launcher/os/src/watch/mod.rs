//! Watches the system calls of one thread, and of all that it starts, through seccomp's notifications.
//!
//! A watched call waits until the [`Listener`] allows it or fails it.
#![allow(unsafe_code)]

#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
mod arch;
mod decode;
mod table;

use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::path::PathBuf;

use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, sock_filter};
use nix::errno::Errno;
use table::Kind;

use crate::Pid;

const NOTIF_SET_FLAGS: libc::c_ulong = 0x4008_2104;
const SYNC_WAKE_UP: usize = 1;

/// What a call would do to a file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    /// Creates the file, or changes it if it exists.
    Writes,
    /// Changes or removes the file, and fails if it does not exist.
    Alters,
    /// Fails if the file exists.
    MakesDirectory,
}

/// What a watched call is about to do. Paths are absolute.
#[derive(Debug)]
pub enum Access {
    Read(PathBuf),
    /// Asks whether a file exists, or for its attributes.
    Look(PathBuf),
    Change {
        path: PathBuf,
        effect: Effect,
        follows_link: bool,
    },
    Network,
    UnixSocket,
    /// The target is a process, or a group if it is negative.
    Signal {
        target: i32,
    },
    /// May learn whether a standard stream is a terminal.
    TerminalQuery,
    /// Something else that reaches beyond the process, with the call's number.
    Other(i64),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// Only the calls that name files, and only until a process runs another program. A signal can interrupt
    /// a watched call, which programs do not expect of `stat`. The JVM's handlers have such a call restarted.
    OwnFiles,
    Everything,
}

pub struct Listener(OwnedFd);

pub struct Call {
    id: u64,
    pub thread: Pid,
    /// Empty if the call is harmless.
    pub accesses: Vec<Access>,
}

/// The upper half that the addresses of the C library's code share, if they do, and the range of their lower halves.
fn c_library_code() -> Option<(u32, Range<u32>)> {
    let code = crate::libc_state::symbol(c"gnu_get_libc_version")?.as_ptr() as u64;
    let Range { start, end } =
        crate::procfs::mappings().ok()?.into_iter().find(|it| it.range.contains(&code))?.range;
    (start >> 32 == end >> 32).then_some(((start >> 32) as u32, start as u32..end as u32))
}

fn filter(scope: Scope) -> Vec<sock_filter> {
    // Offsets in `seccomp_data`.
    const NUMBER: u32 = 0;
    const ARCHITECTURE: u32 = 4;
    const CALLER: u32 = 8;
    const FIRST_ARGUMENT: u32 = 16;
    const SECOND_ARGUMENT: u32 = 24;
    let instruction = |code: u32, k: u32, jt: u8, jf: u8| sock_filter { code: code as u16, jt, jf, k };
    let load = |offset| instruction(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    let unless_equal = |value, skipped| instruction(BPF_JMP | BPF_JEQ | BPF_K, value, 0, skipped);
    let at_least = |value, jt, jf| instruction(BPF_JMP | BPF_JGE | BPF_K, value, jt, jf);
    let give = |action| instruction(BPF_RET | BPF_K, action, 0, 0);
    let (allow, notify) = (give(libc::SECCOMP_RET_ALLOW), give(libc::SECCOMP_RET_USER_NOTIF));
    let hide =
        if scope == Scope::OwnFiles { allow } else { give(libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32) };

    let mut program =
        vec![load(ARCHITECTURE), instruction(BPF_JMP | BPF_JEQ | BPF_K, arch::AUDIT_ARCH, 1, 0), hide];
    // Each program that is started gets the C library at another, random address.
    if let Some((high, low)) = c_library_code().filter(|_| scope == Scope::OwnFiles) {
        program.extend([load(CALLER + 4), unless_equal(high, 3), load(CALLER)]);
        program.extend([at_least(low.start, 0, 1), at_least(low.end, 0, 1), allow]);
    }
    program.push(load(NUMBER));
    if let Some(first) = arch::FIRST_FOREIGN_CALL {
        program.extend([at_least(first, 0, 1), hide]);
    }
    for (numbers, kind) in table::calls() {
        let actions = match kind {
            Kind::Open(..) | Kind::Look(_) | Kind::Execute(_) | Kind::Change(..) => vec![notify],
            _ if scope == Scope::OwnFiles => continue,
            Kind::Hidden => vec![hide],
            Kind::Ignored => vec![give(libc::SECCOMP_RET_ERRNO)],
            Kind::Ioctl => vec![
                load(FIRST_ARGUMENT),
                at_least(libc::STDERR_FILENO as u32 + 1, 2, 0),
                load(SECOND_ARGUMENT),
                unless_equal(libc::FIONREAD as u32, 1),
                allow,
                notify,
            ],
            _ => vec![notify],
        };
        for &number in *numbers {
            program.push(unless_equal(number as u32, actions.len() as u8));
            program.extend(&actions);
        }
    }
    program.push(allow);
    program
}

impl Listener {
    /// From now on the calling thread cannot gain privileges. Once the listener is closed, its watched calls fail.
    pub fn watch_this_thread(scope: Scope) -> anyhow::Result<Self> {
        Self::install(scope).map_err(|errno| match errno {
            Errno::EBUSY => anyhow::anyhow!(
                "another seccomp listener watches this process, and the kernel allows only one. WSL 2 has one with \
                 mirrored networking, so set networkingMode=nat in .wslconfig; some sandboxes have one too"
            ),
            other => anyhow::anyhow!("cannot watch system calls with seccomp: {other}"),
        })
    }

    fn install(scope: Scope) -> nix::Result<Self> {
        nix::sys::prctl::set_no_new_privs()?;
        let mut instructions = filter(scope);
        let program = libc::sock_fprog { len: instructions.len() as u16, filter: instructions.as_mut_ptr() };
        // Without the second flag, some kernels slow the thread down with a processor mitigation.
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
        // SAFETY: the program outlives the call, and the result is a new descriptor.
        unsafe {
            let number = Errno::result(libc::syscall(
                libc::SYS_seccomp,
                libc::SECCOMP_SET_MODE_FILTER,
                flags,
                &program,
            ))?;
            // Kernels that know this request switch straight between the caller and the listener, which is faster.
            libc::ioctl(number as i32, NOTIF_SET_FLAGS, SYNC_WAKE_UP);
            Ok(Self(OwnedFd::from_raw_fd(number as i32)))
        }
    }

    /// Waits for a call. `None` if its thread has been interrupted or killed meanwhile.
    pub fn receive(&self) -> Option<Call> {
        // SAFETY: all zeroes is a valid notification, and the kernel writes no more than its size.
        let notification = unsafe {
            let mut notification: libc::seccomp_notif = std::mem::zeroed();
            (libc::ioctl(self.0.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_RECV, &raw mut notification) == 0)
                .then_some(notification)?
        };
        let (thread, number) = (Pid::from_raw(notification.pid as i32), notification.data.nr.into());
        // A call whose arguments cannot be read might do anything.
        let accesses = decode::accesses(thread, number, notification.data.args)
            .unwrap_or_else(|| vec![Access::Other(number)]);
        Some(Call { id: notification.id, thread, accesses })
    }

    /// Lets the call go on, or makes it fail with this error.
    pub fn answer(&self, call: &Call, verdict: nix::Result<()>) {
        let (error, flags) = match verdict {
            Ok(()) => (0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32),
            Err(errno) => (-(errno as i32), 0),
        };
        let response = libc::seccomp_notif_resp { id: call.id, val: 0, error, flags };
        // SAFETY: the response outlives the call.
        unsafe { libc::ioctl(self.0.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND, &raw const response) };
    }
}

impl From<OwnedFd> for Listener {
    fn from(descriptor: OwnedFd) -> Self {
        Self(descriptor)
    }
}

impl From<Listener> for OwnedFd {
    fn from(listener: Listener) -> Self {
        listener.0
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_terminal_query(descriptor: i32, request: libc::Ioctl) -> bool {
        const LAST_PATH: &str = "/the last call";
        let (sender, receiver) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            sender.send(Listener::watch_this_thread(Scope::Everything).unwrap()).unwrap();
            // SAFETY: with a null pointer, these requests fail without writing anything.
            unsafe { libc::ioctl(descriptor, request, 0_usize) };
            let _ = std::fs::metadata(LAST_PATH);
        });
        let (listener, mut has_asked) = (receiver.recv().unwrap(), false);
        loop {
            let Some(call) = listener.receive() else { continue };
            listener.answer(&call, Ok(()));
            match &call.accesses[..] {
                [Access::TerminalQuery] => has_asked = true,
                [Access::Look(path)] if path.as_os_str() == LAST_PATH => return has_asked,
                _ => {}
            }
        }
    }

    #[test]
    fn every_way_to_ask_whether_a_standard_stream_is_a_terminal_is_seen() {
        for request in [libc::TCGETS, libc::TCGETS2, libc::TIOCGWINSZ, libc::TIOCGPGRP] {
            let seen = [0, 1, 2, 3].map(|descriptor| is_terminal_query(descriptor, request));
            assert_eq!(seen, [true, true, true, false], "{request:#x}");
        }
        assert!(!is_terminal_query(0, libc::FIONREAD));
    }
}
