//! A worker: one fork of the template. It waits as a spare, then serves one run.

mod exit;
mod first_reads;
mod java_side;
mod pages;
mod pool;
mod pool_agent;
mod process_state;
mod survey;

use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use first_reads::FirstReads;
use jni::Env;
use jni::objects::JObject;
use jvm::vm::{MainClass, Outcome};
use os::failure::CANNOT_FORK;
use os::limits::Limits;
use os::poll::{Readable, after, now};
use os::signals::SignalSet;
use os::title::MemoryMap;
use os::{process, words};
use registry::exception::explain;
use snapshot::hotspot::{ClassMarks, CommandSlot, InputArguments};
use snapshot::revive::{Forked, Held, Running};
use snapshot::schedule::Schedule;
use survey::Survey;

use crate::confine::Guard;
use crate::guest::open_file::OpenFile;
use crate::guest::{self, clock, numbering, process_handles};
use crate::spec::{Plan, Purpose};
use crate::wire::channel::Channel;
use crate::wire::protocol::{Assignment, Launch, Reply, SpareKind, SpareOrder, Transcript, WorkerEvent};

pub use exit::EXIT_PROC;
pub use first_reads::inherited_pages;
pub use java_side::link;

/// A client sends its run as soon as it is told of a worker.
const LAUNCH_TIME: Duration = Duration::from_secs(30);

type Supervisor = Channel<WorkerEvent, SpareOrder>;
type Client = Channel<Reply, Launch>;

/// What every worker needs to know about the template that it was forked from.
pub struct TemplateState<'a, 'local> {
    pub plan: &'a Plan,
    /// `None` if each worker has to load it.
    pub main: Option<MainClass<'local>>,
    pub transcript: Transcript,
    pub files: Vec<OpenFile>,
    /// Present if workers are to report the classes that they load.
    pub marks: Option<ClassMarks>,
    pub main_thread_mask: SignalSet,
    /// Empty if spares are not to read them.
    pub inherited_pages: Vec<u64>,
    pub memory_map: MemoryMap,
    pub command_slot: CommandSlot,
    pub input_arguments: InputArguments,
    pub limits: Limits,
    /// The working directory that the JDK believes the template to have.
    pub directory: words::Word,
}

/// Returns the run's status, with any exception from `main` pending.
pub fn run(
    env: &mut Env,
    forked: Forked,
    kind: SpareKind,
    supervisor: OwnedFd,
    template: TemplateState,
) -> i32 {
    let Ok(mut supervisor) = numbering::move_up(supervisor).map(Supervisor::new) else {
        process::exit_now(CANNOT_FORK)
    };
    let (held, assignment, mut client) = wait_as_spare(forked, kind, &mut supervisor, &template)
        .unwrap_or_else(|error| {
            let _ = supervisor.post(&WorkerEvent::Failed(format!("{error:#}")));
            process::exit_now(CANNOT_FORK)
        });
    let specialized = specialize(env, held, &assignment, &mut client, &template);
    let specialized = specialized.and_then(|done| pool::start(env, template.plan).map(|()| done));
    let (arguments, running) = explain(env, specialized).unwrap_or_else(|error| {
        let _ = client.post(&Reply::Declined(format!("{error:#}")));
        process::exit_now(CANNOT_FORK)
    });
    // If this cannot be sent, the client has given up and runs the program itself.
    if client.post(&Reply::Started).is_err() {
        process::exit_now(CANNOT_FORK);
    }
    exit::install(
        client,
        supervisor,
        Survey { marks: template.marks, reports_pages: assignment.reports_pages },
        kind == SpareKind::Confined,
    );
    template.transcript.replay();
    drop(running);
    if template.plan.pool.checkpoint_time.is_some() {
        return pool::resume_main(env);
    }
    let main = template
        .main
        .map_or_else(|| MainClass::load(env, &template.plan.spec.invocation), |main| Ok(Some(main)));
    let status = match explain(env, main) {
        Ok(Some(main)) if java_side::run_after_fork(env).is_ok() => {
            main.call_with(env, &arguments).status(env)
        }
        Ok(Some(_)) => Outcome::Threw.status(env),
        Ok(None) => 1,
        Err(error) => os::failure::report(&error),
    };
    exit::after_main(env, status);
    status
}

fn schedule_for(plan: &Plan) -> Schedule {
    // Each worker of a warm template would compile the same few methods, and most runs end too soon to use them.
    const WARM_COMPILER_DELAY: Duration = Duration::from_millis(40);
    // Few runs of a tool take longer.
    const RESERVATION: Duration = Duration::from_secs(5);
    let for_runs = Schedule { reservation: RESERVATION, ..Schedule::default() };
    match plan.purpose {
        Purpose::Pool => Schedule::default(),
        // Code that has run before is quick enough to ask about the VM's threads at once, so they must exist.
        Purpose::Runs if plan.runs_code_early() => {
            Schedule { compiler_delay: WARM_COMPILER_DELAY, ..for_runs }
        }
        Purpose::Runs => Schedule { creates_threads_late: true, ..for_runs },
    }
}

/// Does all that needs no caller, and then waits for one.
fn wait_as_spare(
    forked: Forked,
    kind: SpareKind,
    supervisor: &mut Supervisor,
    template: &TemplateState,
) -> Result<(Held, Assignment, Client)> {
    // A group of its own lets the client signal the run's child processes too.
    process::lead_new_group()?;
    template.files.iter().try_for_each(OpenFile::reopen)?;
    pool::prepare_spare(template)?;
    if let Some(rehearsal) = template.plan.rehearsal.as_ref().filter(|_| kind == SpareKind::Confined) {
        // The revived threads are cloned from this one, and so are confined too. The guard lasts as long as they do.
        std::mem::forget(Guard::confine_this_thread(&rehearsal.scratch, rehearsal.recipe.is_bundled(), ())?);
    }
    let held = forked.revive(schedule_for(template.plan))?;
    supervisor.post(&WorkerEvent::Ready(held.tids[0]))?;
    let mut deadline = None;
    let mut prefault = pages::Prefault::default();
    let mut first_reads = FirstReads::of(&template.inherited_pages);
    loop {
        match supervisor.receive(deadline)? {
            Some(SpareOrder::Serve(assignment)) => {
                // A signal that was meant for the spare must not end a run.
                if SignalSet::ALL.take_pending().is_some() {
                    process::exit_now(CANNOT_FORK);
                }
                let connection =
                    supervisor.take_descriptors().pop().context("no connection came with the run")?;
                return Ok((held, *assignment, Client::new(numbering::move_up(connection)?)));
            }
            Some(SpareOrder::Prefault(pages)) => prefault = pages.into(),
            Some(SpareOrder::JoinPool) => pool::join(supervisor.take_descriptors())?,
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
    template: &TemplateState,
) -> Result<(JObject<'local>, Running)> {
    let (plan, invocation) = (template.plan, &template.plan.spec.invocation);
    process_state::join_cgroups(&assignment.cgroup_entrances)?;
    let launch = client.receive(after(LAUNCH_TIME))?.context("the client sent no run")?;
    let launch = pool::adapt(launch, plan);
    let lifeline =
        process_state::adopt(&launch, client.take_descriptors(), &assignment.limits, &held, template)?;
    ensure!(!Readable::wait([lifeline.as_fd()], now())?.has(&lifeline), "the caller is gone");
    std::mem::forget(lifeline);
    if launch.terminals.stdin {
        process::allow_inspection_by(assignment.caller_pid);
    }
    let command = invocation.java.command(&launch.arguments).unwrap_or_default();
    template.command_slot.set(&command)?;
    let properties = &launch.per_run.properties;
    if !properties.is_empty() {
        let options = properties.iter().map(|property| (&property.option[..], property.followed_by as usize));
        template.input_arguments.insert(&held.only_thread, options)?;
    }
    clock::start_run();
    if launch.pool_index.is_none() {
        process_handles::stand_in_for(assignment.caller_pid);
    }
    let Assignment { caller_pid, caller_uid, .. } = *assignment;
    natives::zygote::become_worker(natives::zygote::Worker {
        caller_pid: caller_pid.raw(),
        caller_uid,
        pool_index: launch.pool_index,
    });
    os::logging::follow_environment();

    let running = held.release();
    template.main_thread_mask.set_blocked();
    let moved = (launch.directory != template.directory).then_some(&launch.directory[..]);
    let terminals = guest::terminal_encodings(invocation, launch.terminals.without(plan.terminals));
    let arguments = java_side::specialize(env, &command, moved, terminals, &launch.arguments)?;
    java_side::apply(env, &launch.per_run)?;
    Ok((arguments, running))
}
