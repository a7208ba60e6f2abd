//! One attempt to get a worker started. Until it reports that it has, no application code has run.

use std::io::PipeWriter;
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::errno::Errno;
use nix::sys::socket::{Shutdown, shutdown};

use super::Ticket;
use crate::fork::channel::{Channel, Deadline, after, has_passed, now};
use crate::fork::identity;
use crate::fork::protocol::{Launch, Reply, Request, RunRequest, Transcript};
use crate::fork::sys::signals;

/// How long a supervisor may be silent before it is replaced, with `--fork` and with `--fork=require`.
const SILENCE: Duration = Duration::from_secs(1);
pub const REQUIRED_SILENCE: Duration = Duration::from_secs(5);

pub enum Answer {
    Running(Run),
    Absent,
    TryAgain(String),
    BootFailed(Transcript, i32),
}

/// A started worker. Every signal is blocked in this process, to be passed on.
pub struct Run {
    pub worker: i32,
    pub channel: Channel<Launch, Reply>,
    _lifeline: PipeWriter,
}

/// Without a deadline, waits for the zygote to boot.
pub fn attempt(ticket: &Ticket, deadline: Deadline) -> Result<Answer> {
    for name in [true, false].map(|foreground| ticket.key.name(foreground)) {
        match ticket.directory.connect(&name) {
            Ok(Some(socket)) => return converse(ticket, &name, Channel::new(socket), deadline),
            Ok(None) => {}
            Err(Errno::EAGAIN) => return Ok(replace(ticket, &name, 0)),
            Err(error) => return Err(error).context("cannot connect to the zygote"),
        }
    }
    Ok(Answer::Absent)
}

fn replace(ticket: &Ticket, name: &str, supervisor: i32) -> Answer {
    ticket.directory.abandon(name, supervisor);
    Answer::TryAgain("the zygote did not answer".into())
}

fn converse(
    ticket: &Ticket,
    name: &str,
    mut channel: Channel<Request, Reply>,
    deadline: Deadline,
) -> Result<Answer> {
    let supervisor = identity::peer(&channel).context("the zygote is not this user's")?.pid();
    if ticket.caller.status.get("NoNewPrivs") == "1" {
        // Landlock shows nowhere in /proc, but it hides the processes outside a sandbox.
        std::fs::read_link(format!("/proc/{supervisor}/ns/mnt"))
            .context("the zygote is outside this sandbox")?;
    }
    let silence = if deadline.is_some() { SILENCE } else { REQUIRED_SILENCE };
    let request = Request::Run(Box::new(RunRequest {
        key: ticket.key.exact.clone(),
        waits_for_boot: deadline.is_none(),
        idle_seconds: ticket.plan.invocation.options.idle_timeout.map(|timeout| timeout.as_secs()),
        limits: ticket.caller.limits.clone(),
    }));
    let mut silent_at = Instant::now() + silence;
    // If this fails, the reply or its absence tells why.
    let _ = channel.send(&request, &[], Some(silent_at));
    loop {
        match channel.receive(Some(deadline.map_or(silent_at, |deadline| deadline.min(silent_at)))) {
            Ok(Some(Reply::Wait)) => silent_at = Instant::now() + silence,
            Ok(Some(Reply::Worker(pid))) => {
                return launch(ticket, pid, channel.sending(), deadline.or(after(silence)));
            }
            Ok(Some(Reply::Retired(reason))) => return Ok(Answer::TryAgain(reason)),
            Ok(Some(Reply::BootFailed(transcript, status))) => {
                return Ok(Answer::BootFailed(transcript, status));
            }
            Ok(Some(Reply::Declined(reason))) => bail!(reason),
            Ok(Some(other)) => bail!("the zygote answered {other:?}"),
            Ok(None) if has_passed(Some(silent_at)) => return Ok(replace(ticket, name, supervisor)),
            Ok(None) => bail!("the zygote had no worker in time"),
            Err(error) => return Ok(Answer::TryAgain(format!("the zygote went away: {error}"))),
        }
    }
}

/// Descriptors go out only now. Queued for a stopped supervisor, they would hold the caller's pipes open.
fn launch(
    ticket: &Ticket,
    worker: i32,
    mut channel: Channel<Launch, Reply>,
    deadline: Deadline,
) -> Result<Answer> {
    tracing::debug!("handing the run to worker {worker}");
    let before = signals::set_blocked(signals::ALL);
    let lifeline = ticket.caller.launch(&channel, ticket.plan.invocation, None, deadline);
    let mut reply = channel.receive(if lifeline.is_ok() { deadline } else { now() });
    if !matches!(reply, Ok(Some(Reply::Started | Reply::Declined(_)))) {
        // From here the worker's "started" cannot be sent, and without that it runs nothing.
        // One that was sent before is still there to read.
        shutdown(channel.as_fd().as_raw_fd(), Shutdown::Read)?;
        reply = std::iter::from_fn(|| channel.receive(now()).ok().flatten())
            .find(|reply| *reply == Reply::Started)
            .map_or(reply, |started| Ok(Some(started)));
    }
    let outcome = match (reply, lifeline) {
        (Ok(Some(Reply::Started)), Ok(_lifeline)) => {
            return Ok(Answer::Running(Run { worker, channel, _lifeline }));
        }
        (Ok(Some(Reply::Declined(reason))), _) => Err(anyhow::anyhow!(reason)),
        (reply, lifeline) => {
            if matches!(reply, Ok(None | Some(Reply::Changed(crate::fork::sys::process::Fate::Stopped(_))))) {
                signals::send(worker, libc::SIGKILL);
            }
            let cause = lifeline.err().map(|error| format!(": {error:#}")).unwrap_or_default();
            Ok(Answer::TryAgain(format!("a worker was lost before it started{cause}")))
        }
    };
    signals::set_blocked(before);
    outcome
}
