//! Descriptors by number, and their passage between processes.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::path::PathBuf;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use nix::unistd::{Whence, lseek};

/// The most that one message can carry.
pub const MOST_PER_MESSAGE: usize = 253;

/// Reads from a socket and hands each descriptor that came along to `take`. Allocates nothing.
pub fn receive(
    socket: BorrowedFd,
    buffer: &mut [u8],
    wait: bool,
    mut take: impl FnMut(OwnedFd),
) -> io::Result<usize> {
    let mut control = [0usize; 3 + MOST_PER_MESSAGE / 2];
    let mut data = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    let flags = libc::MSG_CMSG_CLOEXEC | if wait { 0 } else { libc::MSG_DONTWAIT };
    // SAFETY: the header points at the two buffers above. The kernel writes at most one rights
    // message there, holding descriptors that nothing else owns.
    unsafe {
        let mut message: libc::msghdr = std::mem::zeroed();
        (message.msg_iov, message.msg_iovlen) = (&mut data, 1);
        (message.msg_control, message.msg_controllen) = (control.as_mut_ptr().cast(), size_of_val(&control));
        let length = loop {
            match Errno::result(libc::recvmsg(socket.as_raw_fd(), &mut message, flags)) {
                Err(Errno::EINTR) => {}
                length => break length? as usize,
            }
        };
        if let Some(rights) =
            libc::CMSG_FIRSTHDR(&message).as_ref().filter(|first| first.cmsg_type == libc::SCM_RIGHTS)
        {
            let numbers = libc::CMSG_DATA(libc::CMSG_FIRSTHDR(&message)).cast::<RawFd>();
            let count = (rights.cmsg_len - libc::CMSG_LEN(0) as usize) / size_of::<RawFd>();
            (0..count).for_each(|index| take(OwnedFd::from_raw_fd(*numbers.add(index))));
        }
        if message.msg_flags & libc::MSG_CTRUNC != 0 { Err(Errno::EMFILE.into()) } else { Ok(length) }
    }
}

/// A close-on-exec duplicate of `number`, numbered `lowest` or above.
pub fn duplicate(number: RawFd, lowest: RawFd) -> nix::Result<OwnedFd> {
    // SAFETY: the kernel checks `number`, and the result is a new descriptor.
    unsafe { Ok(OwnedFd::from_raw_fd(Errno::result(libc::fcntl(number, libc::F_DUPFD_CLOEXEC, lowest))?)) }
}

/// `None` if it is closed.
pub fn closes_on_exec(number: RawFd) -> Option<bool> {
    // SAFETY: only reads a flag.
    let flags = unsafe { libc::fcntl(number, libc::F_GETFD) };
    (flags >= 0).then_some(flags & libc::FD_CLOEXEC != 0)
}

/// # Safety
/// Whatever owns `number` can go on with `source` in its place.
unsafe fn replace(number: RawFd, source: BorrowedFd, close_on_exec: bool) -> nix::Result<()> {
    let flags = if close_on_exec { libc::O_CLOEXEC } else { 0 };
    // SAFETY: the caller's promise. `number` stays open throughout.
    Errno::result(unsafe { libc::dup3(source.as_raw_fd(), number, flags) }).map(drop)
}

/// Redirects stdin, stdout and stderr.
pub fn redirect_standard([stdin, stdout, stderr]: [BorrowedFd; 3]) -> nix::Result<()> {
    nix::unistd::dup2_stdin(stdin)?;
    nix::unistd::dup2_stdout(stdout)?;
    nix::unistd::dup2_stderr(stderr)
}

/// Opens `source` under `number` as if this process had inherited it. Fails with `EBUSY` if the number
/// is taken, unless it is that of a standard stream.
pub fn inherit_as(source: BorrowedFd, number: RawFd) -> nix::Result<()> {
    if number > 2 && closes_on_exec(number).is_some() {
        return Err(Errno::EBUSY);
    }
    // SAFETY: the number is free or a standard stream's, so nothing owns it.
    unsafe { replace(number, source, false) }
}

/// Closes a descriptor that this process inherited. Rust's own are close-on-exec, and are left alone.
pub fn close_inherited(number: RawFd) {
    if closes_on_exec(number) == Some(false) {
        // SAFETY: no Rust value owns an inherited descriptor.
        unsafe { libc::close(number) };
    }
}

/// Takes over a descriptor that this process inherited, under a new number that is `lowest` or above.
pub fn take_inherited(number: RawFd, lowest: RawFd) -> nix::Result<OwnedFd> {
    if number <= 2 || closes_on_exec(number) != Some(false) {
        return Err(Errno::EBADF);
    }
    duplicate(number, lowest).inspect(|_| close_inherited(number))
}

/// Gives a descriptor the number that the program believes it to have, which must be free.
pub fn put_at(source: OwnedFd, number: RawFd, close_on_exec: bool) -> nix::Result<()> {
    let moved = duplicate(source.as_raw_fd(), number + 1)?;
    drop(source);
    if closes_on_exec(number).is_some() {
        return Err(Errno::EBUSY);
    }
    // SAFETY: the number is free.
    unsafe { replace(number, moved.as_fd(), close_on_exec) }
}

/// The link in `/proc`, which leads to the open file even if it has been renamed or removed.
pub fn link(number: RawFd) -> PathBuf {
    format!("/proc/self/fd/{number}").into()
}

/// Opens the file behind `number` again under the same number, so that its offset is no longer shared.
pub fn reopen(number: RawFd, flags: OFlag, offset: i64) -> nix::Result<()> {
    let own = nix::fcntl::open(&link(number), flags, Mode::empty())?;
    if offset != 0 {
        lseek(&own, offset as _, Whence::SeekSet)?;
    }
    // SAFETY: the owner keeps a descriptor for the same file.
    unsafe { replace(number, own.as_fd(), flags.contains(OFlag::O_CLOEXEC)) }
}

/// Puts a socket whose other end is closed in the place of the socket `number`. Its owner sees a lost connection.
pub fn disconnect(number: RawFd) -> io::Result<()> {
    nix::sys::socket::getsockname::<nix::sys::socket::SockaddrStorage>(number)?;
    let (dead_end, _) = std::os::unix::net::UnixStream::pair()?;
    // SAFETY: the owner keeps a socket under the same number.
    Ok(unsafe { replace(number, dead_end.as_fd(), true) }?)
}

/// Closes the descriptors in `first..=last` but those in `kept`.
///
/// # Safety
/// No value that owns one of them is used or dropped again.
pub(crate) unsafe fn close_between(first: RawFd, last: RawFd, kept: &[RawFd]) {
    // SAFETY: the caller's promise.
    unsafe {
        if let Some(&gap) = kept.iter().find(|number| (first..=last).contains(number)) {
            close_between(first, gap - 1, kept);
            close_between(gap + 1, last, kept);
        } else if first <= last && libc::syscall(libc::SYS_close_range, first, last, 0) != 0 {
            // Kernels before 5.9 lack that call.
            let open = crate::procfs::descriptors().unwrap_or_default();
            for number in open.into_iter().filter(|number| (first..=last).contains(number)) {
                libc::close(number);
            }
        }
    }
}

/// Whom the kernel is to kill.
#[derive(Clone, Copy)]
pub enum Victim {
    ThisProcess,
    GroupOf(crate::Pid),
}

/// Has the kernel send SIGKILL when the other end of this pipe is closed. That needs no running process.
pub fn kill_on_hangup(pipe: BorrowedFd, victim: Victim) -> nix::Result<()> {
    const F_SETSIG: i32 = 10;
    let owner = match victim {
        Victim::ThisProcess => crate::Pid::own().raw(),
        Victim::GroupOf(leader) => -leader.raw(),
    };
    let pipe = pipe.as_raw_fd();
    // SAFETY: these commands take plain numbers.
    unsafe {
        Errno::result(libc::fcntl(pipe, libc::F_SETOWN, owner))?;
        Errno::result(libc::fcntl(pipe, F_SETSIG, libc::SIGKILL))?;
        Errno::result(libc::fcntl(pipe, libc::F_SETFL, libc::O_ASYNC)).map(drop)
    }
}

/// Until this is dropped, the death of this process makes the kernel kill a process group.
pub struct Tether([OwnedFd; 2]);

impl Tether {
    pub fn to_group_of(leader: crate::Pid) -> io::Result<Self> {
        // Whichever end of the pipe the kernel closes first sets off the other.
        let tether = io::pipe().map(|(reader, writer)| Self([reader.into(), writer.into()]))?;
        tether.0.iter().try_for_each(|end| kill_on_hangup(end.as_fd(), Victim::GroupOf(leader)))?;
        Ok(tether)
    }
}

impl Drop for Tether {
    fn drop(&mut self) {
        for end in &self.0 {
            let _ = nix::fcntl::fcntl(end, nix::fcntl::FcntlArg::F_SETFL(OFlag::empty()));
        }
    }
}

/// Takes a lock that lasts until every copy of the descriptor is closed, in whichever process. `nix` would unlock it
/// as soon as one is dropped.
pub fn try_lock(file: &impl AsFd) -> bool {
    // SAFETY: takes no pointer.
    unsafe { libc::flock(file.as_fd().as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) == 0 }
}

/// False if no process has a record lock on this descriptor's file. It is much quicker than reading `/proc`.
pub fn may_be_locked(number: RawFd) -> bool {
    let mut lock = libc::flock { l_type: libc::F_WRLCK as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    // SAFETY: the call only writes to `lock`. This form of it reports the process's own POSIX locks too.
    let has_failed = unsafe { libc::fcntl(number, libc::F_OFD_GETLK, &raw mut lock) } != 0;
    has_failed || i32::from(lock.l_type) != libc::F_UNLCK
}
