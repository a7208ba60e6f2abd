//! Stands in for a running worker: passes signals to it, and shares its stops and its end.

use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::Result;
use libc::{SIGCHLD, SIGCONT, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU};
use nix::unistd::{getpgrp, tcgetpgrp};
use os::Pid;
use os::failure::{CANNOT_FORK, Exit};
use os::limits::{Limit, Resource};
use os::poll::{Readable, after, has_passed, now};
use os::process::WaitStatus;
use os::procfs;
use os::signals::{self, SignalSet};

use super::attaching::Forwarding;
use super::children::Children;
use super::handshake::Run;
use super::jps::Listing;
use super::witness::Witness;
use crate::spec::Spec;
use crate::spec::caller::Caller;
use crate::wire::protocol::Reply;

/// A shorter run has started no child process that a signal would need to reach.
const WITNESS_DELAY: Duration = Duration::from_millis(5);
/// A shorter run is over before `jps` could have started.
const LISTING_DELAY: Duration = Duration::from_millis(100);
const BACKGROUND_CHECK: Duration = Duration::from_millis(10);

pub fn until_exit(mut run: Run, spec: &Spec, caller: &Caller) -> Result<i32> {
    tracing::info!("forked: worker {}{}", run.worker, if run.is_warm { " (warm)" } else { "" });
    let reads_terminal = caller.terminals.stdin;
    let received = SignalSet::ALL.receiver().map_err(|error| lost(error.into()))?;
    caller.release_descriptors();
    let (mut witness, mut witness_due) = (None, after(WITNESS_DELAY));
    let (mut listing, mut listing_due, mut forwarding) = (None, after(LISTING_DELAY), Forwarding::default());
    loop {
        while let Some(reply) = run.channel.receive(now()).map_err(lost)? {
            match reply {
                Reply::Changed(WaitStatus::Exited(status)) => return Ok(status),
                Reply::Changed(WaitStatus::Killed(signal)) => {
                    drop((witness, listing, forwarding));
                    return Ok(die_of(signal));
                }
                Reply::Changed(WaitStatus::Stopped(signal)) => stop_along(run.worker, signal),
                _ => {}
            }
        }
        if has_passed(witness_due) {
            (witness, witness_due) = (Witness::start(run.worker).ok(), None);
        }
        if has_passed(listing_due) {
            (listing, listing_due) = (Listing::of(run.worker, &spec.invocation).ok(), None);
            // Newer tools attach only to a process that has a handler for this signal.
            signals::handle_idly(SIGQUIT);
        }
        let in_background =
            reads_terminal && tcgetpgrp(std::io::stdin()).is_ok_and(|group| group != getpgrp());
        if in_background && waits_for_input(run.worker) {
            // The terminal is not the worker's controlling one, so the kernel will not do this.
            run.worker.signal_group(SIGTTIN);
        }
        let deadline =
            witness_due.or(in_background.then(|| after(BACKGROUND_CHECK)).flatten()).or(listing_due);
        let requests = run.children.as_ref().and_then(Children::descriptor);
        let watched = [run.channel.as_fd(), received.as_fd()].into_iter().chain(requests);
        let readable = Readable::wait(watched, deadline).map_err(lost)?;
        if requests.is_some_and(|requests| readable.has(&requests)) {
            run.children.iter_mut().for_each(Children::on_readable);
        }
        if readable.has(&received) {
            while let Ok(Some(details)) = received.read_signal() {
                let signal = details.ssi_signo as i32;
                if signal == SIGCHLD {
                    run.children.iter_mut().for_each(Children::on_child_signal);
                    continue;
                }
                if signal == SIGQUIT {
                    forwarding.on_quit_signal(run.worker);
                }
                let reached_group = witness.as_mut().is_some_and(|witness: &mut Witness| witness.saw(signal));
                let for_group = reached_group || details.ssi_code == libc::SI_KERNEL || signal == SIGCONT;
                if for_group { run.worker.signal_group(signal) } else { run.worker.signal(signal) }
            }
        }
    }
}

/// The program may have done anything by now, so it is not run again and success is not claimed.
fn lost(cause: anyhow::Error) -> anyhow::Error {
    let text = format!("launcher: the worker's exit status was lost with its supervisor: {cause}");
    Exit { text: text.into(), status: CANNOT_FORK }.into()
}

fn die_of(signal: i32) -> i32 {
    // The worker has dumped any core that matters.
    let _ = Limit { soft: 0, hard: 0 }.set(Resource::RLIMIT_CORE);
    signals::raise_default(signal);
    128 + signal
}

/// Shows the shell a stopped job. SIGSTOP is left out: whoever sent it will continue only the worker.
fn stop_along(worker: Pid, signal: i32) {
    if matches!(signal, SIGTSTP | SIGTTIN | SIGTTOU)
        && procfs::stat(worker).is_ok_and(|stat| stat.state == 'T')
    {
        signals::raise_default(signal);
        SignalSet::of(&[SIGCONT]).take_pending();
        worker.signal_group(SIGCONT);
    }
}

fn waits_for_input(worker: Pid) -> bool {
    let reading = format!("{} 0x0 ", libc::SYS_read);
    let is_reading = |tid: &Pid| {
        procfs::read(worker, &format!("task/{tid}/syscall")).is_ok_and(|call| call.starts_with(&reading))
    };
    procfs::threads(worker).unwrap_or_default().iter().any(is_reading)
}
