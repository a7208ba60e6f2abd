//! Stands in for a running worker: passes signals to it, and shares its stops and its end.

use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::Result;
use libc::{SIGCHLD, SIGCONT, SIGTSTP, SIGTTIN, SIGTTOU};
use nix::unistd::{getpgrp, tcgetpgrp};

use super::handshake::Run;
use super::witness::Witness;
use crate::fork::caller::Caller;
use crate::fork::channel::{Readable, after, has_passed, now};
use crate::fork::procfs::{self, Stat};
use crate::fork::protocol::Reply;
use crate::fork::sys::process::{self, Fate};
use crate::fork::sys::signals;
use os::failure::{CANNOT_FORK, Exit};

/// A shorter run has started no child process that a signal would need to reach.
const WITNESS_DELAY: Duration = Duration::from_millis(5);
const BACKGROUND_CHECK: Duration = Duration::from_millis(10);

pub fn until_exit(mut run: Run, caller: Caller) -> Result<i32> {
    tracing::info!("forked: worker {}", run.worker);
    let reads_terminal = caller.terminals & 1 != 0;
    let received =
        signals::receiver(signals::ALL & !signals::bit(SIGCHLD)).map_err(|error| lost(error.into()))?;
    caller.release_descriptors();
    let (mut witness, mut witness_due) = (None, after(WITNESS_DELAY));
    loop {
        while let Some(reply) = run.channel.receive(now()).map_err(lost)? {
            match reply {
                Reply::Changed(Fate::Exited(status)) => return Ok(status),
                Reply::Changed(Fate::Killed(signal)) => {
                    drop(witness);
                    return Ok(die_of(signal));
                }
                Reply::Changed(Fate::Stopped(signal)) => stop_along(run.worker, signal),
                _ => {}
            }
        }
        if has_passed(witness_due) {
            (witness, witness_due) = (Witness::start().ok(), None);
        }
        let in_background =
            reads_terminal && tcgetpgrp(std::io::stdin()).is_ok_and(|group| group != getpgrp());
        if in_background && waits_for_input(run.worker) {
            // The terminal is not the worker's controlling one, so the kernel will not do this.
            signals::send(-run.worker, SIGTTIN);
        }
        let deadline = witness_due.or(in_background.then(|| after(BACKGROUND_CHECK)).flatten());
        if Readable::wait([run.channel.as_fd(), received.as_fd()], deadline).map_err(lost)?.has(&received) {
            while let Ok(Some(details)) = received.read_signal() {
                let signal = details.ssi_signo as i32;
                let reached_group = witness.as_mut().is_some_and(|witness: &mut Witness| witness.saw(signal));
                let for_group = reached_group || details.ssi_code == libc::SI_KERNEL || signal == SIGCONT;
                signals::send(if for_group { -run.worker } else { run.worker }, signal);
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
    let _ = process::set_limit(libc::RLIMIT_CORE as usize, [0, 0]);
    signals::suffer(signal);
    128 + signal
}

/// Shows the shell a stopped job. SIGSTOP is left out: whoever sent it will continue only the worker.
fn stop_along(worker: i32, signal: i32) {
    if matches!(signal, SIGTSTP | SIGTTIN | SIGTTOU) && Stat::of(worker).is_ok_and(|stat| stat.is_stopped()) {
        signals::suffer(signal);
        signals::take_pending(signals::bit(SIGCONT));
        signals::send(-worker, SIGCONT);
    }
}

fn waits_for_input(worker: i32) -> bool {
    let reading = format!("{} 0x0 ", libc::SYS_read);
    let is_reading = |tid: &i32| {
        procfs::read(worker, &format!("task/{tid}/syscall")).is_ok_and(|call| call.starts_with(&reading))
    };
    procfs::threads(worker).unwrap_or_default().iter().any(is_reading)
}
