//! The template's channel to its supervisor.

use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::sync::{Mutex, MutexGuard, PoisonError};

use os::failure::{self, CANNOT_FORK, Exit};
use os::{descriptors, process};
use snapshot::revive::{Forked, Forker};

use crate::wire::channel::Channel;
use crate::wire::protocol::{SpareKind, TemplateEvent};

/// It is global because natives report to it, from any thread.
fn supervisor() -> MutexGuard<'static, Option<Channel<TemplateEvent, ()>>> {
    static SUPERVISOR: Mutex<Option<Channel<TemplateEvent, ()>>> = Mutex::new(None);
    SUPERVISOR.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn connect(socket: OwnedFd) {
    *supervisor() = Some(Channel::new(socket));
}

pub fn descriptor_number() -> Option<RawFd> {
    supervisor().as_ref().map(|channel| channel.as_fd().as_raw_fd())
}

/// A template whose supervisor is gone has no use, so it exits if this fails.
pub fn report(event: &TemplateEvent, descriptors: &[RawFd]) {
    if supervisor().as_ref().is_none_or(|channel| channel.send(event, descriptors, None).is_err()) {
        process::exit_now(CANNOT_FORK);
    }
}

/// Restarts the supervisor's timer, and says what to name if time runs out or the VM dies.
pub fn begin_step(step: String) {
    report(&TemplateEvent::Step(step), &[]);
}

pub fn note(text: String) {
    report(&TemplateEvent::Note(text), &[]);
}

/// For a step that only saves time or memory, so that a VM which does not allow it is forked all the same.
pub fn note_if_skipped(step: &str, outcome: anyhow::Result<()>) {
    if let Err(error) = outcome {
        note(format!("does without {step}, because {error:#}"));
    }
}

/// An error that `java` would report too is printed, for clients to replay. Any other is a reason not to fork.
pub fn give_up(error: anyhow::Error) -> ! {
    if error.is::<Exit>() {
        process::exit_now(failure::report(&error));
    }
    // `Internals` words its failures so, and the exceptions around them would tell a user nothing.
    let reason = format!("{error:#}");
    let reason = &reason[reason.find("this JDK lacks ").unwrap_or(0)..];
    report(&TemplateEvent::Refused(reason.into()), &[]);
    process::exit_now(CANNOT_FORK)
}

/// Forks once for each channel that the supervisor sends, and returns only in a child, with that channel.
/// The loop takes no lock and allocates nothing, so every child starts from the same memory.
pub fn fork_on_demand(forker: &Forker) -> (Forked, SpareKind, OwnedFd) {
    let Some(control) = supervisor().take().map(OwnedFd::from) else { process::exit_now(CANNOT_FORK) };
    loop {
        let (mut channel, mut byte) = (None, [0]);
        if !matches!(
            descriptors::receive(control.as_fd(), &mut byte, true, |sent| channel = Some(sent)),
            Ok(1)
        ) {
            process::exit_now(0);
        }
        let kind = [SpareKind::Confined, SpareKind::Lender]
            .into_iter()
            .find(|&kind| byte == [kind as u8])
            .unwrap_or_default();
        if let Some(child) = channel.and_then(|channel| Some((forker.fork()?, kind, channel))) {
            return child;
        }
    }
}
