//! A worker: one copy of the template. It waits as a spare, then serves one run.

mod exit;
mod first_reads;
mod java_side;
mod pages;
mod process_state;

use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
pub use exit::{EXIT_PROC, leave_early, note_explicit_exit};
use first_reads::FirstReads;
pub use first_reads::inherited_pages;
pub use java_side::link;
use jni::objects::JObject;
use jni::{Env, JValue};
use nix::unistd::{Pid, setpgid};
use registry::exception::explain;

use super::Plan;
use super::channel::{Channel, Readable, after, now};
use super::protocol::{Assignment, Launch, Reply, SpareOrder, Transcript, WorkerEvent};
use super::sys::hotspot::{ClassMarks, CommandSlot};
use super::sys::libc_state::MemoryMap;
use super::sys::revive::{Copy, Held};
use super::sys::{process, signals};
use super::template::note_worker_start;
use super::template::resources::{self, OpenFile};
use crate::cli::Invocation;
use jvm::vm::{MainClass, Outcome};
use os::failure::CANNOT_FORK;
use os::words;

/// A client sends its run as soon as it is told of a worker.
const LAUNCH_TIME: Duration = Duration::from_secs(30);

type Supervisor = Channel<WorkerEvent, SpareOrder>;
type Client = Channel<Reply, Launch>;

/// What the template found as it froze.
pub struct AtFreeze {
    pub files: Vec<OpenFile>,
    /// Present if workers are to report the classes that they load.
    pub marks: Option<ClassMarks>,
    pub main_thread_mask: signals::Mask,
    /// Empty if spares are not to read them.
    pub inherited_pages: Vec<u64>,
}

/// What the template leaves to every worker.
pub struct Heritage<'a, 'local> {
    plan: &'a Plan<'a>,
    main: MainClass<'local>,
    transcript: Transcript,
    frozen: AtFreeze,
    memory_map: MemoryMap,
    command_slot: CommandSlot,
    limits: super::caller::Limits,
}

impl<'a, 'local> Heritage<'a, 'local> {
    pub fn new(
        plan: &'a Plan<'a>,
        main: MainClass<'local>,
        transcript: Transcript,
        frozen: AtFreeze,
    ) -> Result<Self> {
        let (memory_map, command_slot) = (MemoryMap::read()?, CommandSlot::find()?);
        let limits = super::caller::Limits::current()?;
        Ok(Self { plan, main, transcript, frozen, memory_map, command_slot, limits })
    }
}

/// Returns the run's status, with any exception from `main` pending.
pub fn run(env: &mut Env, copy: Copy, supervisor: OwnedFd, heritage: Heritage) -> i32 {
    let Ok(mut supervisor) = resources::lift(supervisor).map(Supervisor::new) else {
        process::exit_now(CANNOT_FORK)
    };
    let (held, assignment, mut client) =
        wait_as_spare(copy, &mut supervisor, &heritage).unwrap_or_else(|error| {
            let _ = supervisor.post(&WorkerEvent::Failed(format!("{error:#}")));
            process::exit_now(CANNOT_FORK)
        });
    let specialized = specialize(env, held, &assignment, &mut client, &heritage);
    let (arguments, running) = explain(env, specialized).unwrap_or_else(|error| {
        let _ = client.post(&Reply::Declined(format!("{error:#}")));
        process::exit_now(CANNOT_FORK)
    });
    // If this cannot be sent, the client has given up and runs the program itself.
    if client.post(&Reply::Started).is_err() {
        process::exit_now(CANNOT_FORK);
    }
    exit::arm(client, supervisor, heritage.frozen.marks, assignment.reports_pages);
    heritage.transcript.replay();
    drop(running);
    let status = match java_side::run_after_fork(env) {
        Ok(()) => heritage.main.call_with(env, &arguments),
        Err(_) => Outcome::Threw,
    }
    .status(env);
    exit::after_main(env, status);
    status
}

/// Does all that needs no caller, and then waits for one.
fn wait_as_spare(
    copy: Copy,
    supervisor: &mut Supervisor,
    heritage: &Heritage,
) -> Result<(Held, Assignment, Client)> {
    // A group of its own lets the client signal the run's child processes too.
    setpgid(Pid::from_raw(0), Pid::from_raw(0))?;
    heritage.frozen.files.iter().try_for_each(OpenFile::reopen)?;
    let held = copy.revive()?;
    supervisor.post(&WorkerEvent::Ready(held.tids[0]))?;
    let mut deadline = None;
    let mut prefault = pages::Prefault::default();
    let mut first_reads = FirstReads::of(&heritage.frozen.inherited_pages);
    loop {
        match supervisor.receive(deadline)? {
            Some(SpareOrder::Serve(assignment)) => {
                // A signal that was meant for the spare must not end a run.
                if signals::take_pending(signals::ALL).is_some() {
                    process::exit_now(CANNOT_FORK);
                }
                let connection =
                    supervisor.take_descriptors().pop().context("no connection came with the run")?;
                return Ok((held, *assignment, Client::new(resources::lift(connection)?)));
            }
            Some(SpareOrder::Prefault(pages)) => prefault = pages.into(),
            None => {}
        }
        deadline = if prefault.advance() { now() } else { first_reads.advance() };
    }
}

/// Makes this the process that the caller would have started. No application code runs.
fn specialize<'local>(
    env: &mut Env<'local>,
    held: Held,
    assignment: &Assignment,
    client: &mut Client,
    heritage: &Heritage,
) -> Result<(JObject<'local>, super::sys::revive::Running)> {
    let (plan, invocation) = (heritage.plan, heritage.plan.invocation);
    let launch = client.receive(after(LAUNCH_TIME))?.context("the client sent no run")?;
    let lifeline =
        process_state::adopt(&launch, client.take_descriptors(), &assignment.limits, &held, heritage)?;
    ensure!(!Readable::wait([lifeline.as_fd()], now())?.has(&lifeline), "the caller is gone");
    std::mem::forget(lifeline);
    if launch.terminals & 1 != 0 {
        process::allow_inspection_by(assignment.caller_pid);
    }
    let command = invocation.java.command(&launch.arguments).unwrap_or_default();
    heritage.command_slot.set(&command)?;
    note_worker_start();
    let Assignment { caller_pid, caller_uid, .. } = *assignment;
    natives::zygote::become_worker(natives::zygote::Worker {
        caller_pid,
        caller_uid,
        pool_index: launch.pool_index,
    });
    os::logging::follow_environment();

    let running = held.release();
    signals::set_blocked(heritage.frozen.main_thread_mask);
    let moved = (launch.directory != words::of(&plan.directory)).then_some(&launch.directory[..]);
    let terminals = terminals_that_matter(invocation, launch.terminals & !plan.terminals);
    Ok((java_side::specialize(env, &command, moved, terminals, &launch.arguments)?, running))
}

/// Only JDK 17 and 18 choose the encoding of a standard stream by whether it is a terminal.
pub fn terminals_that_matter(invocation: &Invocation, terminals: u8) -> JValue<'static> {
    JValue::Int(if matches!(invocation.jdk.version, 17 | 18) { terminals.into() } else { 0 })
}
