//! `zygote.MessageQueue`.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::Result;
use jni::objects::{JClass, JIntArray, JObject};
use jni::sys::{jint, jlong};
use jni::{Env, jni_sig, jni_str};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::{EfdFlags, EventFd};
use registry::{Peers, Proc, native};

use crate::errno::OrThrow;
use crate::sys;

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_MessageQueue",
    c"zygote.MessageQueue",
    &[
        native! { static fn open() -> jlong },
        native! { static fn close(handle: jlong) },
        native! { static fn wake(handle: jlong) },
        native! { static fn watch(handle: jlong, number: jint, events: jint) },
        native! { static fn poll(handle: jlong, timeout_millis: jint) -> jint[] },
        native! { static fn number_of(descriptor: java.io.FileDescriptor) -> jint },
    ],
);

const WAKE_UP: jint = -1;
const EVENTS: [(jint, EpollFlags); 3] = [
    (1, EpollFlags::EPOLLIN),
    (2, EpollFlags::EPOLLOUT),
    (4, EpollFlags::EPOLLERR.union(EpollFlags::EPOLLHUP)),
];

struct Queue {
    epoll: Epoll,
    wake_ups: EventFd,
}

static QUEUES: Peers<Queue> = Peers::new("MessageQueue");

fn open(env: &mut Env, _: JClass) -> Result<jlong> {
    let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).or_throw(env, "epoll_create1")?;
    let wake_ups =
        EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK).or_throw(env, "eventfd")?;
    epoll.add(&wake_ups, EpollEvent::new(EpollFlags::EPOLLIN, WAKE_UP as u64)).or_throw(env, "epoll_ctl")?;
    Ok(QUEUES.insert(Queue { epoll, wake_ups }))
}

fn close(_: &mut Env, _: JClass, handle: jlong) -> Result<()> {
    if let Some(queue) = QUEUES.remove(handle) {
        // Fails only when the counter is full, and then the poller is awake anyway.
        let _ = queue.wake_ups.write(1);
    }
    Ok(())
}

fn wake(env: &mut Env, _: JClass, handle: jlong) -> Result<()> {
    QUEUES.get(handle)?.wake_ups.write(1).map(drop).or_throw(env, "write")
}

fn watch(env: &mut Env, _: JClass, handle: jlong, number: jint, events: jint) -> Result<()> {
    let queue = QUEUES.get(handle)?;
    let flags: EpollFlags =
        EVENTS.iter().filter(|(bit, _)| events & bit != 0).map(|(_, flag)| *flag).collect();
    let control =
        |operation| sys::epoll_control(queue.epoll.0.as_fd(), operation, number, flags.bits() as u32);
    let outcome = match control(if events == 0 { libc::EPOLL_CTL_DEL } else { libc::EPOLL_CTL_MOD }) {
        // Closing a descriptor has removed it already.
        Err(Errno::ENOENT | Errno::EBADF) if events == 0 => Ok(()),
        Err(Errno::ENOENT) => control(libc::EPOLL_CTL_ADD),
        outcome => outcome,
    };
    outcome.or_throw_on(env, "epoll_ctl", &number.to_string())
}

fn poll<'local>(
    env: &mut Env<'local>,
    _: JClass<'local>,
    handle: jlong,
    timeout_millis: jint,
) -> Result<JIntArray<'local>> {
    let queue = QUEUES.get(handle)?;
    let mut ready = [EpollEvent::empty(); 64];
    let count = wait(&queue.epoll, &mut ready, timeout_millis).or_throw(env, "epoll_wait")?;
    let mut pairs = Vec::new();
    for event in &ready[..count] {
        let number = event.data() as jint;
        if number == WAKE_UP {
            let _ = queue.wake_ups.read();
        }
        let events = EVENTS.iter().filter(|(_, flag)| event.events().intersects(*flag)).map(|(bit, _)| bit);
        pairs.extend([number, events.sum()]);
    }
    let array = JIntArray::new(env, pairs.len())?;
    array.set_region(env, 0, &pairs)?;
    Ok(array)
}

fn wait(epoll: &Epoll, ready: &mut [EpollEvent], timeout_millis: jint) -> nix::Result<usize> {
    let deadline =
        u64::try_from(timeout_millis).ok().map(|millis| Instant::now() + Duration::from_millis(millis));
    loop {
        let timeout = deadline.map_or(EpollTimeout::NONE, |deadline| {
            let millis = deadline.saturating_duration_since(Instant::now()).as_nanos().div_ceil(1_000_000);
            EpollTimeout::try_from(millis).unwrap_or(EpollTimeout::MAX)
        });
        match epoll.wait(ready, timeout) {
            Err(Errno::EINTR) => continue,
            outcome => return outcome,
        }
    }
}

fn number_of(env: &mut Env, _: JClass, descriptor: JObject) -> Result<jint> {
    Ok(env.get_field(&descriptor, jni_str!("fd"), jni_sig!("I"))?.i()?)
}
