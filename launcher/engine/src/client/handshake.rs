//! One attempt to get a worker started. Until it reports that it has, no application code has run.

use std::io::PipeWriter;
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::errno::Errno;
use nix::sys::socket::{Shutdown, shutdown};
use os::Pid;
use os::poll::{Deadline, after, has_passed, now};
use os::process::WaitStatus;
use os::signals::SignalSet;

use super::children::Children;
use crate::spec::{Requirements, identity};
use crate::store::runtime_dir::RuntimeDir;
use crate::wire::channel::Channel;
use crate::wire::protocol::{Launch, Reply, Request, RunRequest, Transcript};

/// How long a supervisor may be silent before it is replaced, with `--fork` and with `--fork=require`.
const SILENCE: Duration = Duration::from_secs(1);
pub const REQUIRED_SILENCE: Duration = Duration::from_secs(5);

pub enum Answer {
    Running(Run),
    Absent,
    OtherScope(u64),
    TryAgain(String),
    BootFailed(Transcript, i32),
}

/// A started worker. Every signal is blocked in this process, to be passed on.
pub struct Run {
    pub worker: Pid,
    pub is_warm: bool,
    pub channel: Channel<Launch, Reply>,
    /// Present if this process has a controlling terminal or a login's session keyring.
    pub children: Option<Children>,
    _lifeline: PipeWriter,
}

/// Without a deadline, waits for the zygote to boot.
pub fn attempt(requirements: &Requirements, directory: &RuntimeDir, deadline: Deadline) -> Result<Answer> {
    for foreground in [true, false] {
        let name = requirements.key.name(foreground);
        match directory.connect(&name) {
            Ok(Some(socket)) => {
                match converse(requirements, directory, &name, Channel::new(socket), deadline)? {
                    Answer::OtherScope(_) if foreground => {}
                    answer => return Ok(answer),
                }
            }
            Ok(None) => {}
            Err(Errno::EAGAIN) => return Ok(replace(directory, &name, None)),
            Err(error) => return Err(error).context("cannot connect to the zygote"),
        }
    }
    Ok(Answer::Absent)
}

fn replace(directory: &RuntimeDir, name: &str, supervisor: Option<Pid>) -> Answer {
    directory.abandon(name, supervisor);
    Answer::TryAgain("the zygote did not answer".into())
}

fn converse(
    requirements: &Requirements,
    directory: &RuntimeDir,
    name: &str,
    mut channel: Channel<Request, Reply>,
    deadline: Deadline,
) -> Result<Answer> {
    let supervisor = identity::peer(&channel).context("the zygote is not this user's")?.pid();
    if requirements.caller.status.get("NoNewPrivs") == "1" {
        // Landlock shows nowhere in /proc, but it hides the processes outside a sandbox.
        std::fs::read_link(format!("/proc/{supervisor}/ns/mnt"))
            .context("the zygote is outside this sandbox")?;
    }
    let silence = if deadline.is_some() { SILENCE } else { REQUIRED_SILENCE };
    let request = Request::Run(Box::new(RunRequest {
        key: requirements.key.exact.clone(),
        waits_for_boot: deadline.is_none(),
        prepares: requirements.plan.spec.prepares,
        is_child: requirements.plan.spec.is_child,
        directory: os::words::of(&requirements.caller.directory).into(),
        idle_seconds: requirements.plan.spec.idle_timeout.map(|timeout| timeout.as_secs()),
        limits: requirements.caller.limits.clone(),
        oom_score: requirements.caller.oom_score,
        surroundings: requirements.allow_recipes().then(|| requirements.surroundings()),
    }));
    let mut silent_at = Instant::now() + silence;
    // If this fails, the reply or its absence tells why.
    let _ = channel.send(&request, &[], Some(silent_at));
    loop {
        match channel.receive(Some(deadline.map_or(silent_at, |deadline| deadline.min(silent_at)))) {
            Ok(Some(Reply::Wait)) => silent_at = Instant::now() + silence,
            Ok(Some(Reply::Worker { pid, is_warm })) => {
                return launch(requirements, pid, is_warm, channel.sending(), deadline.or(after(silence)));
            }
            Ok(Some(Reply::OtherScope(scope))) => return Ok(Answer::OtherScope(scope)),
            Ok(Some(Reply::Retired(reason))) => return Ok(Answer::TryAgain(reason)),
            Ok(Some(Reply::BootFailed(transcript, status))) => {
                return Ok(Answer::BootFailed(transcript, status));
            }
            Ok(Some(Reply::Declined(reason))) => bail!(reason),
            Ok(Some(other)) => bail!("the zygote answered {other:?}"),
            Ok(None) if has_passed(Some(silent_at)) => {
                return Ok(replace(directory, name, Some(Pid::from_raw(supervisor))));
            }
            Ok(None) => bail!("the zygote had no worker in time"),
            Err(error) => return Ok(Answer::TryAgain(format!("the zygote went away: {error}"))),
        }
    }
}

/// The descriptors are sent only now that a worker reads the connection. If they were queued for a stopped
/// supervisor, they would hold the caller's pipes open.
fn launch(
    requirements: &Requirements,
    worker: Pid,
    is_warm: bool,
    mut channel: Channel<Launch, Reply>,
    deadline: Deadline,
) -> Result<Answer> {
    tracing::debug!("handing the run to worker {worker}");
    let (children, extras) = Children::offer(requirements.caller.session)?;
    let before = SignalSet::ALL.set_blocked();
    let lifeline = requirements.caller.launch_with(&channel, &requirements.plan.spec, None, extras, deadline);
    let mut reply = channel.receive(if lifeline.is_ok() { deadline } else { now() });
    if !matches!(reply, Ok(Some(Reply::Started | Reply::Declined(_)))) {
        // After the shutdown the worker cannot send `Started`, and it runs nothing unless it has.
        // If it sent that just before, the message is still there to read.
        shutdown(channel.as_fd().as_raw_fd(), Shutdown::Read)?;
        reply = std::iter::from_fn(|| channel.receive(now()).ok().flatten())
            .find(|reply| *reply == Reply::Started)
            .map_or(reply, |started| Ok(Some(started)));
    }
    let outcome = match (reply, lifeline) {
        (Ok(Some(Reply::Started)), Ok(_lifeline)) => {
            return Ok(Answer::Running(Run { worker, is_warm, channel, children, _lifeline }));
        }
        (Ok(Some(Reply::Declined(reason))), _) => Err(anyhow::anyhow!(reason)),
        (reply, lifeline) => {
            if matches!(reply, Ok(None | Some(Reply::Changed(WaitStatus::Stopped(_))))) {
                worker.signal(libc::SIGKILL);
            }
            let cause = lifeline.err().map(|error| format!(": {error:#}")).unwrap_or_default();
            Ok(Answer::TryAgain(format!("a worker was lost before it started{cause}")))
        }
    };
    before.set_blocked();
    outcome
}
