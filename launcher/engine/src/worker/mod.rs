//! A worker: one fork of the template. It waits as a spare, then serves one run.

mod exit;
mod inheritance;
mod java_side;
pub mod pages;
mod pool;
mod pool_agent;
mod process_state;
mod spare;
mod specialize;
mod survey;
mod visit;

use std::os::fd::OwnedFd;

pub use exit::EXIT_PROC;
pub use inheritance::{Inheritance, Program, VmSlots};
pub use java_side::link;
use jni::Env;
use jvm::vm::{MainClass, Outcome};
use os::failure::CANNOT_FORK;
use os::process;
use registry::exception::explain;
use snapshot::revive::Forked;
use snapshot::schedule::Schedule;
use specialize::Specialized;
use survey::Survey;

use crate::guest::{self, numbering};
use crate::spec::Kind;
use crate::wire::channel::Channel;
use crate::wire::protocol::{Assignment, Launch, Reply, SpareKind, SpareOrder, WorkerEvent};

type Supervisor = Channel<WorkerEvent, SpareOrder>;
type Client = Channel<Reply, Launch>;

/// Returns the run's status, with any exception from `main` pending.
pub fn run(
    env: &mut Env,
    forked: Forked,
    kind: SpareKind,
    supervisor: OwnedFd,
    template: Inheritance,
) -> i32 {
    let Ok(mut supervisor) = numbering::move_up(supervisor).map(Supervisor::new) else {
        process::exit_now(CANNOT_FORK)
    };
    let (held, assignment, mut client) = spare::wait(forked, kind, &mut supervisor, &template)
        .unwrap_or_else(|error| {
            let _ = supervisor.post(&WorkerEvent::Failed(format!("{error:#}")));
            process::exit_now(CANNOT_FORK)
        });
    let specialized = specialize::for_caller(env, held, &assignment, &mut client, &template);
    let specialized = specialized.and_then(|done| pool::start(env, template.plan).map(|()| done));
    let Specialized { arguments, agents, running } = explain(env, specialized).unwrap_or_else(|error| {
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
        template.plan,
    );
    template.program.transcript.replay();
    drop(running);
    agents.iter().for_each(|agent| guest::agents::start(env, agent));
    if let Kind::Checkpoint(_) = template.plan.kind {
        return pool::resume_main(env);
    }
    let main = template
        .program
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

/// Continues a saved checkpoint in this process, which has no supervisor and no client.
pub fn run_alone(env: &mut Env, forked: Forked, launch: &Launch, template: Inheritance) -> i32 {
    let start = |env: &mut Env| {
        guest::pool::checkpoint::renew_event_descriptors()?;
        let assignment = Assignment {
            caller_pid: os::Pid::from_raw(nix::unistd::getppid().as_raw()),
            caller_uid: nix::unistd::getuid().as_raw(),
            limits: template.slots.limits.clone(),
            oom_score: None,
            reports_pages: false,
            cgroup_entrances: Vec::new(),
            forks_java: false,
        };
        let held = forked.revive(Schedule::default())?;
        specialize::for_launch(env, held, &assignment, launch, &template).map(|done| done.running)
    };
    let started = start(env);
    let running = explain(env, started).unwrap_or_else(|error| {
        os::failure::report(&error);
        process::exit_now(CANNOT_FORK)
    });
    exit::allow();
    drop(running);
    pool::resume_main(env)
}
