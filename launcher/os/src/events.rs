//! The descriptors that event loops are made of: epoll instances, event counters and timers.
//!
//! They belong to the program, so they are named by number.
#![allow(unsafe_code)]

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use anyhow::Result;
use nix::errno::Errno;

use crate::descriptors::{closes_on_exec, link};
use crate::procfs::{self, Table};

/// One descriptor that an epoll instance watches.
#[derive(Clone, Copy)]
pub struct Registration {
    epoll: RawFd,
    pub target: RawFd,
    events: u32,
    data: u64,
}

impl Registration {
    /// Those of every epoll instance of this process.
    pub fn all() -> Result<Vec<Self>> {
        let epolls = procfs::descriptors()?.into_iter().filter(|&number| kind_of(number) == "eventpoll");
        Ok(epolls.flat_map(Self::of).collect())
    }

    fn of(epoll: RawFd) -> Vec<Self> {
        let parse = |line: &str| {
            let words: Vec<_> = line.split_whitespace().collect();
            let ["tfd:", target, "events:", events, "data:", data, ..] = words[..] else { return None };
            let (events, data) = (u32::from_str_radix(events, 16).ok()?, u64::from_str_radix(data, 16).ok()?);
            Some(Self { epoll, target: target.parse().ok()?, events, data })
        };
        procfs::read_or_empty("self", &format!("fdinfo/{epoll}")).lines().filter_map(parse).collect()
    }

    pub fn awaits_input(&self) -> bool {
        self.events & libc::EPOLLIN as u32 != 0
    }

    fn apply(&self, change: i32) -> nix::Result<()> {
        let event = libc::epoll_event { events: self.events, u64: self.data };
        // SAFETY: `event` outlives the call, and the kernel checks both numbers. The C library's
        // function is avoided because it may be intercepted.
        Errno::result(unsafe { libc::syscall(libc::SYS_epoll_ctl, self.epoll, change, self.target, &event) })
            .map(drop)
    }
}

/// The name in a link such as `anon_inode:[eventfd]`, or nothing.
fn kind_of(number: RawFd) -> String {
    let target = std::fs::read_link(link(number)).unwrap_or_default();
    let kind = target.to_str().and_then(|text| text.strip_prefix("anon_inode:[")?.strip_suffix(']'));
    kind.unwrap_or_default().into()
}

/// Puts `source` in the place of one of the program's descriptors.
pub fn put_in_place(number: RawFd, source: BorrowedFd) -> nix::Result<()> {
    let flags = if closes_on_exec(number).ok_or(Errno::EBADF)? { libc::O_CLOEXEC } else { 0 };
    // SAFETY: `number` stays open throughout, and stays the program's. No Rust value owns it.
    Errno::result(unsafe { libc::dup3(source.as_raw_fd(), number, flags) }).map(drop)
}

/// Gives the program another socket under the same number. Its epoll instances then watch the new one.
pub fn swap_socket(number: RawFd, socket: BorrowedFd) -> Result<()> {
    let mut registrations = Registration::all()?;
    registrations.retain(|each| each.target == number && each.apply(libc::EPOLL_CTL_DEL).is_ok());
    let swapped = put_in_place(number, socket);
    // This fails only if the program has closed the instance or registered the number again meanwhile.
    registrations.iter().for_each(|each| _ = each.apply(libc::EPOLL_CTL_ADD));
    Ok(swapped?)
}

enum State {
    Epoll(Vec<Registration>),
    Counter { value: u64, is_semaphore: bool },
    Timer { clock: i32, remaining: libc::itimerspec },
}

/// What it takes to give a forked process its own copy of an event descriptor.
pub struct EventDescriptor {
    pub number: RawFd,
    is_nonblocking: bool,
    state: State,
}

impl EventDescriptor {
    /// `None` for a descriptor of another kind.
    pub fn capture(number: RawFd) -> Result<Option<Self>> {
        let details = Table::of("self", &format!("fdinfo/{number}"))?;
        let state = match &kind_of(number)[..] {
            "eventpoll" => State::Epoll(Registration::of(number)),
            "eventfd" => State::Counter {
                value: details.number("eventfd-count", 16)?,
                is_semaphore: details.get("eventfd-semaphore") == "1",
            },
            "timerfd" => {
                // SAFETY: all zeroes is a valid `itimerspec`, and it outlives the call.
                let mut remaining = unsafe {
                    let mut remaining: libc::itimerspec = std::mem::zeroed();
                    Errno::result(libc::timerfd_gettime(number, &mut remaining))?;
                    remaining
                };
                // An expiry that the program has not read yet happens again at once.
                if details.number("ticks", 10)? > 0 {
                    remaining.it_value = libc::timespec { tv_sec: 0, tv_nsec: 1 };
                }
                State::Timer { clock: details.number("clockid", 10)? as i32, remaining }
            }
            _ => return Ok(None),
        };
        let is_nonblocking = details.number("flags", 8)? as i32 & libc::O_NONBLOCK != 0;
        Ok(Some(Self { number, is_nonblocking, state }))
    }

    /// Replaces each with a new one in the same state.
    pub fn renew_all(all: &[Self]) -> nix::Result<()> {
        all.iter().try_for_each(|each| put_in_place(each.number, each.create()?.as_fd()))?;
        for each in all {
            if let State::Epoll(registrations) = &each.state {
                registrations.iter().try_for_each(|registration| registration.apply(libc::EPOLL_CTL_ADD))?;
            }
        }
        Ok(())
    }

    fn create(&self) -> nix::Result<OwnedFd> {
        let flags = if self.is_nonblocking { libc::O_NONBLOCK } else { 0 };
        // SAFETY: each of the calls that `own` is given returns a new descriptor, and `remaining`
        // outlives the one call that takes a pointer.
        unsafe {
            let own = |result| Errno::result(result).map(|number| OwnedFd::from_raw_fd(number));
            match &self.state {
                State::Epoll(_) => own(libc::epoll_create1(0)),
                State::Counter { value, is_semaphore } => {
                    let counter =
                        own(libc::eventfd(0, flags | (libc::EFD_SEMAPHORE * i32::from(*is_semaphore))))?;
                    nix::unistd::write(&counter, &value.to_ne_bytes()).map(|_| counter)
                }
                State::Timer { clock, remaining } => {
                    let timer = own(libc::timerfd_create(*clock, flags))?;
                    let set = libc::timerfd_settime(timer.as_raw_fd(), 0, remaining, std::ptr::null_mut());
                    Errno::result(set).map(|_| timer)
                }
            }
        }
    }
}

/// The number by which the kernel knows a socket, in every process. `None` if this is no socket.
pub fn socket_inode(number: RawFd) -> Option<u64> {
    // SAFETY: all zeroes is a valid `stat`, it outlives the call, and the kernel checks `number`.
    unsafe {
        let mut found: libc::stat = std::mem::zeroed();
        let is_socket =
            libc::fstat(number, &mut found) == 0 && found.st_mode & libc::S_IFMT == libc::S_IFSOCK;
        is_socket.then_some(found.st_ino)
    }
}
