//! Descriptors by number, and their passage between processes.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use nix::errno::Errno;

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

/// Makes `number` refer to `source`. No Rust value may own `number`, unless it is to follow along.
pub fn install(source: BorrowedFd, number: RawFd, close_on_exec: bool) -> nix::Result<()> {
    let flags = if close_on_exec { libc::O_CLOEXEC } else { 0 };
    // SAFETY: `number` stays open throughout, so no owner is left with a dangling descriptor.
    Errno::result(unsafe { libc::dup3(source.as_raw_fd(), number, flags) }).map(drop)
}

/// Closes the descriptors in `first..=last` but those in `kept`.
/// Any Rust value that owns one of them must never be used or dropped again.
pub fn close_between(first: RawFd, last: RawFd, kept: &[RawFd]) {
    if let Some(&gap) = kept.iter().find(|number| (first..=last).contains(number)) {
        close_between(first, gap - 1, kept);
        return close_between(gap + 1, last, kept);
    }
    // SAFETY: callers close only what they inherited, or are on their way to `_exit`.
    unsafe {
        if first <= last && libc::syscall(libc::SYS_close_range, first, last, 0) != 0 {
            let open = crate::fork::procfs::descriptors().unwrap_or_default();
            open.into_iter()
                .filter(|number| (first..=last).contains(number))
                .for_each(|number| _ = libc::close(number));
        }
    }
}

/// Has the kernel kill this process when the pipe's last writer closes, even while it is stopped.
pub fn die_with_writer(pipe: BorrowedFd) -> nix::Result<()> {
    const F_SETSIG: i32 = 10;
    let pipe = pipe.as_raw_fd();
    // SAFETY: these commands take plain numbers.
    unsafe {
        Errno::result(libc::fcntl(pipe, libc::F_SETOWN, libc::getpid()))?;
        Errno::result(libc::fcntl(pipe, F_SETSIG, libc::SIGKILL))?;
        Errno::result(libc::fcntl(pipe, libc::F_SETFL, libc::O_ASYNC)).map(drop)
    }
}

/// Becomes readable when the process ends.
pub fn watch_process(pid: i32) -> nix::Result<OwnedFd> {
    // SAFETY: the result is a new descriptor.
    unsafe { Ok(OwnedFd::from_raw_fd(Errno::result(libc::syscall(libc::SYS_pidfd_open, pid, 0))? as RawFd)) }
}
