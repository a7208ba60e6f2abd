//! The client: the process that the user started. It finds a worker and then stands in for it.

mod handshake;
mod relay;
mod witness;

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use handshake::{Answer, Run};

use super::caller::Caller;
use super::channel::{after, has_passed};
use super::identity::Identity;
use super::key::Key;
use super::runtime_dir::RuntimeDir;
use super::vm_inputs::VmInputs;
use super::{Plan, eligibility, refusal, supervisor};
use crate::cli::Fork;
use crate::cli::Invocation;
use os::failure;

/// Zygotes that retire under `--fork=require` before it gives up.
const MOST_RETIREMENTS: u32 = 8;
/// How long `--fork` may take before it runs directly instead.
const PATIENCE: Duration = Duration::from_millis(1400);

/// Everything that decides which zygote serves this process.
pub struct Ticket<'a> {
    pub plan: Plan<'a>,
    pub caller: Caller,
    pub identity: Identity,
    pub key: Key,
    pub directory: RuntimeDir,
}

impl<'a> Ticket<'a> {
    pub fn new(invocation: &'a Invocation) -> Result<Self> {
        let inputs = VmInputs::of(invocation);
        eligibility::check(invocation, &inputs)?;
        let caller = Caller::observe()?;
        let plan = caller.plan(invocation);
        let identity = Identity::of("self", &caller.status)?;
        let key = Key::of(&plan, &inputs, &caller, &identity)?;
        Ok(Self { plan, caller, identity, key, directory: RuntimeDir::open()? })
    }
}

enum Found {
    Running(Run, Box<Caller>),
    /// The program's own failure has been printed.
    Failed(i32),
}

/// Returns the run's status, or `None` if `main` has not started and should run directly.
pub fn run_in_worker(invocation: &Invocation) -> Result<Option<i32>> {
    let fork = invocation.options.fork;
    if fork == Fork::Never || !eligibility::runs_main(invocation) {
        tracing::info!(
            "not forked: {}",
            if fork == Fork::Never { "--fork was not given" } else { "no main is to run" }
        );
        return Ok(None);
    }
    match Ticket::new(invocation).and_then(|ticket| find_worker(ticket, fork == Fork::Require)) {
        Ok(Found::Running(run, caller)) => relay::until_exit(run, *caller).map(Some),
        Ok(Found::Failed(status)) => Ok(Some(status)),
        Err(reason) if fork == Fork::Require => Err(failure::cannot_fork(format!("{reason:#}"))),
        Err(reason) => {
            tracing::info!("not forked: {}", format!("{reason:#}").replace('\n', " "));
            Ok(None)
        }
    }
}

fn find_worker(ticket: Ticket, required: bool) -> Result<Found> {
    let deadline = if required { None } else { after(PATIENCE) };
    let mut reason = String::from("no zygote was running");
    for _ in 0..=MOST_RETIREMENTS {
        let mut answer = handshake::attempt(&ticket, deadline)?;
        if matches!(answer, Answer::Absent) {
            refusal::recall(&ticket.directory, &ticket.key).map_or(Ok(()), |reason| Err(anyhow!(reason)))?;
            supervisor::start_in_background(&ticket)?;
            if !required {
                bail!("{reason}; starting one");
            }
            answer = await_socket(&ticket)?;
        }
        match answer {
            Answer::Running(run) => return Ok(Found::Running(run, ticket.caller.into())),
            Answer::BootFailed(transcript, status) if required => {
                transcript.replay();
                return Ok(Found::Failed(status));
            }
            Answer::BootFailed(..) => bail!("the zygote's VM or main class failed to start"),
            Answer::TryAgain(cause) => reason = cause,
            Answer::Absent => {}
        }
    }
    bail!("{reason}, and so on {MOST_RETIREMENTS} times over")
}

/// Another first caller's supervisor may hold the name and not listen yet.
fn await_socket(ticket: &Ticket) -> Result<Answer> {
    let (name, deadline) = (ticket.key.name(false), after(handshake::REQUIRED_SILENCE));
    loop {
        let answer = handshake::attempt(ticket, None)?;
        match ticket.directory.holder(&name).filter(|_| matches!(answer, Answer::Absent)) {
            Some(holder) if has_passed(deadline) => ticket.directory.abandon(&name, holder.pid),
            Some(_) => std::thread::sleep(Duration::from_millis(2)),
            None => return Ok(answer),
        }
    }
}
