//! Runs a command for real, and shows a sampler the files that it uses.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use anyhow::Result;
use jvm::Invocation;
use os::poll::{Readable, has_hung_up};
use os::process::{self, StandardStreams, WaitStatus};
use os::signals::{self, SignalSet};
use os::watch::{Listener, Scope};
use os::{Pid, failure};

use crate::recipe::sampler::Sampler;
use crate::wire::channel::Channel;

/// The program runs in a child of this process, which sees each file before the program does.
pub fn run(invocation: &Invocation, sampler: &mut Sampler) -> Result<WaitStatus> {
    let (mut channel, far) = Channel::<(), Option<String>>::pair()?;
    let blocked_before = SignalSet::ALL.set_blocked();
    signals::reset(libc::SIGCHLD);
    let child = process::spawn(|| {
        let _ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL);
        let parent = Channel::<Option<String>, ()>::new(far);
        // Without a watch the program still runs, and the parent keeps nothing.
        let listener = Listener::watch_this_thread(Scope::OwnFiles).map(OwnedFd::from);
        let fault = listener.as_ref().err().map(ToString::to_string);
        let _ = parent.send(&fault, &listener.iter().map(AsRawFd::as_raw_fd).collect::<Vec<_>>(), None);
        drop((parent, listener));
        blocked_before.set_blocked();
        std::process::exit(jvm::vm::run_directly(invocation).unwrap_or_else(|error| failure::report(&error)))
    })?;
    let fault = channel.receive(None).ok().flatten().flatten();
    let listener = channel.take_descriptors().pop().map(Listener::from);
    if listener.is_none() {
        sampler.fault = fault.or_else(|| Some("the program's files could not be watched".into()));
    }
    let status = follow(child, listener.as_ref(), sampler);
    blocked_before.set_blocked();
    if let Some(listener) = listener.filter(|listener| !has_hung_up(listener).unwrap_or(true)) {
        process::spawn(|| {
            process::finish_with((), vec![listener.into()], StandardStreams::Close, allow_everything)
        })?;
    }
    status
}

fn follow(child: Pid, listener: Option<&Listener>, sampler: &mut Sampler) -> Result<WaitStatus> {
    // The terminal stops both processes by itself.
    let stops = [libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU];
    let handled = stops.into_iter().fold(SignalSet::ALL, SignalSet::without);
    handled.set_blocked();
    let received = handled.receiver()?;
    loop {
        let readable = Readable::wait(listener.map(AsFd::as_fd).into_iter().chain([received.as_fd()]), None)?;
        if let Some(listener) =
            listener.filter(|listener| readable.has(listener) && !has_hung_up(listener).unwrap_or(true))
            && let Some(call) = listener.receive()
        {
            call.accesses.iter().for_each(|access| sampler.note(access));
            listener.answer(&call, Ok(()));
        }
        while readable.has(&received)
            && let Some(details) = received.read_signal()?
        {
            if let Some(status) = process::reap_if_ended(child) {
                return Ok(status);
            }
            // A signal from the terminal has reached the child too.
            if details.ssi_code != libc::SI_KERNEL && details.ssi_signo != libc::SIGCHLD as u32 {
                child.signal(details.ssi_signo as i32);
            }
        }
    }
}

/// Processes that the program left running, such as a build daemon, may still be watched and need answers.
fn allow_everything((): (), mut kept: Vec<OwnedFd>) -> i32 {
    let Some(listener) = kept.pop().map(Listener::from) else { return 1 };
    let _ = (nix::unistd::setsid(), std::env::set_current_dir("/"));
    while Readable::wait([listener.as_fd()], None).is_ok() && !has_hung_up(&listener).unwrap_or(true) {
        listener.receive().iter().for_each(|call| listener.answer(call, Ok(())));
    }
    0
}
