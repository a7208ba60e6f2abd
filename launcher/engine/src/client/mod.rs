//! The client: the process that the user started. It finds a worker and then stands in for it.

pub mod admin;
mod admission;
mod attaching;
mod children;
mod differences;
pub mod direct;
mod handshake;
mod jps;
mod miss;
pub mod preparing;
pub mod recipes;
mod relay;
pub mod restoring;
mod sampling;
pub mod training;
mod version;
mod witness;

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use handshake::{Answer, Run};
use jvm::Hooks;
use os::failure;
use os::poll::{Deadline, after, has_passed};

use crate::guest::child_java;
use crate::recipe::known_builds::{self, KnownBuild};
use crate::spec::caller::StandIns;
use crate::spec::key::Key;
use crate::spec::{Requirements, Spec};
use crate::store::journal::Served;
use crate::store::runtime_dir::RuntimeDir;
use crate::supervisor::Urgency;

/// Zygotes that retire under `--fork=require` before it gives up.
const MOST_RETIREMENTS: u32 = 8;
/// How long `--fork` may take before it runs directly instead.
const PATIENCE: Duration = Duration::from_millis(1400);
/// The same where an image has to be read from the disk first.
const PATIENCE_WITH_IMAGE: Duration = Duration::from_secs(4);

/// What to do if no zygote can serve the run right now.
#[derive(Clone, Copy, PartialEq)]
pub enum Fallback {
    RunDirectly,
    /// Wait for a zygote that is starting, and fail if there can be none.
    Fail,
}

enum Found {
    Running(Run, Box<Requirements>),
    /// The program's own failure has been printed.
    Failed(i32),
}

/// Returns the run's status, or `None` if `main` has not started and should run directly.
pub fn run_in_worker(spec: &Spec, fallback: Fallback) -> Result<Option<i32>> {
    Ok(run_and_locate(spec, fallback)?.map(|(status, _)| status))
}

fn known_build(spec: &Spec) -> Option<KnownBuild> {
    known_builds::find(&spec.invocation.main_class(Path::new("."))?)
}

/// The hooks for running this program directly. With them, the JVMs that a build starts are forked all the same.
pub fn hooks_for_direct_run(spec: &Spec) -> Hooks {
    let hooks = spec.invocation.hooks;
    match spec.warm && hooks.is_launcher && known_build(spec).is_some() {
        true => Hooks { on_vm_created: child_java::turn_on_in_new_vm, ..hooks },
        false => hooks,
    }
}

/// Also returns the key of the zygote, if the run had a worker.
fn run_and_locate(spec: &Spec, fallback: Fallback) -> Result<Option<(i32, Option<Key>)>> {
    if version::answer(spec) {
        return Ok(Some((0, None)));
    }
    if !spec.invocation.runs_main() {
        tracing::info!("not forked: no main is to run");
        return Ok(None);
    }
    if spec.is_child && known_build(spec).is_some_and(|build| build.is_daemon) {
        tracing::info!("not forked: it is a build's own daemon");
        direct::record(spec, Served::Directly, "it is a build's own daemon");
        return Ok(None);
    }
    let (stand_ins, required) = (StandIns::open()?, fallback == Fallback::Fail);
    match Requirements::of(spec, &stand_ins).and_then(|requirements| find_worker(requirements, required)) {
        Ok(Found::Running(run, met)) => Ok(Some((relay::until_exit(run, spec, &met.caller)?, Some(met.key)))),
        Ok(Found::Failed(status)) => Ok(Some((status, None))),
        Err(reason) if required => {
            // This creates the directory, if the run is the first to need it.
            let _ = RuntimeDir::open();
            direct::record(spec, Served::Refused, &format!("{reason:#}"));
            Err(failure::cannot_fork(format!("{reason:#}")))
        }
        Err(reason) => {
            miss::record(spec, &reason);
            direct::record(spec, Served::Directly, &format!("{reason:#}"));
            Ok(None)
        }
    }
}

fn find_worker(mut requirements: Requirements, required: bool) -> Result<Found> {
    if !required {
        requirements.caller.check_transparent()?;
    }
    let directory = RuntimeDir::open()?;
    let mut deadline = if required { None } else { after(PATIENCE) };
    let mut reason = String::from("no zygote was running");
    let mut has_tried_image = false;
    for _ in 0..=MOST_RETIREMENTS {
        let mut answer = handshake::attempt(&requirements, &directory, deadline)?;
        if matches!(answer, Answer::Absent) {
            let urgency = if !has_tried_image && miss::has_image(&requirements) {
                (has_tried_image, deadline) = (true, deadline.and(after(PATIENCE_WITH_IMAGE)));
                Urgency::FromImage
            } else if required {
                Urgency::Now
            } else {
                return Err(miss::start_for_later(&requirements, &directory, &reason));
            };
            miss::start_now(&requirements, &directory, urgency)?;
            answer = await_socket(&requirements, &directory, deadline)?;
        }
        match answer {
            Answer::Running(run) => return Ok(Found::Running(run, requirements.into())),
            Answer::BootFailed(transcript, status) if required => {
                transcript.replay();
                return Ok(Found::Failed(status));
            }
            Answer::BootFailed(..) => bail!("the zygote's VM or main class failed to start"),
            Answer::TryAgain(cause) => reason = cause,
            Answer::OtherScope(scope) => requirements.key.scope = scope,
            Answer::Absent => {}
        }
    }
    bail!("{reason}, and so on {MOST_RETIREMENTS} times over")
}

/// Another first caller's supervisor may hold the name and not listen yet.
fn await_socket(requirements: &Requirements, directory: &RuntimeDir, answer_by: Deadline) -> Result<Answer> {
    let (name, deadline) = (requirements.key.name(false), answer_by.or(after(handshake::REQUIRED_SILENCE)));
    loop {
        let answer = handshake::attempt(requirements, directory, answer_by)?;
        match directory.holder(&name).filter(|_| matches!(answer, Answer::Absent)) {
            Some(holder) if has_passed(deadline) => directory.abandon(&name, Some(holder.pid)),
            Some(_) => std::thread::sleep(Duration::from_millis(2)),
            None => return Ok(answer),
        }
    }
}
