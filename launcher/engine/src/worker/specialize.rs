//! Turns a spare into the process that its caller would have started.

use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use jni::Env;
use jni::objects::JObject;
use os::keyrings::Invitation;
use os::oom::OomScore;
use os::poll::{Readable, after, now};
use os::process;
use snapshot::revive::{Held, Running};

use super::{Client, Inheritance, java_side, pool, process_state, visit};
use crate::guest::open_file::OpenFile;
use crate::guest::{self, child_java, class_path, clock, held_jars, process_handles, restoration};
use crate::wire::protocol::{Agent, Assignment, Launch, PerRun};

/// A client sends its run as soon as it is told of a worker.
const LAUNCH_TIME: Duration = Duration::from_secs(30);

pub struct Specialized<'local> {
    /// For `main`.
    pub arguments: JObject<'local>,
    /// They have yet to be started.
    pub agents: Vec<Agent>,
    pub running: Running,
}

/// No application code runs.
pub fn for_caller<'local>(
    env: &mut Env<'local>,
    held: Held,
    assignment: &Assignment,
    client: &mut Client,
    template: &Inheritance,
) -> Result<Specialized<'local>> {
    visit::join_cgroups(&assignment.cgroup_entrances)?;
    assignment.oom_score.map_or(Ok(()), OomScore::adopt).context("cannot take on the caller's OOM score")?;
    template.files.iter().try_for_each(OpenFile::reclaim)?;
    let launch = client.receive(after(LAUNCH_TIME))?.context("the client sent no run")?;
    launch
        .keyring
        .iter()
        .try_for_each(Invitation::accept)
        .context("cannot join the caller's session keyring")?;
    let launch = pool::adapt(launch, template.plan);
    let lifeline = process_state::adopt_descriptors(&launch, client.take_descriptors(), template)?;
    ensure!(!Readable::wait([lifeline.as_fd()], now())?.has(&lifeline), "the caller is gone");
    std::mem::forget(lifeline);
    if launch.terminals.stdin {
        process::allow_inspection_by(assignment.caller_pid);
    }
    if launch.pool_index.is_none() {
        process_handles::stand_in_for(assignment.caller_pid);
    }
    for_launch(env, held, assignment, &launch, template)
}

/// The part that is left once this process has its caller's descriptors and directory.
pub fn for_launch<'local>(
    env: &mut Env<'local>,
    held: Held,
    assignment: &Assignment,
    launch: &Launch,
    template: &Inheritance,
) -> Result<Specialized<'local>> {
    let (plan, invocation) = (template.plan, &template.plan.spec.invocation);
    process_state::adopt_settings(launch, &assignment.limits, &held, template)?;
    template.files.iter().for_each(|file| file.follow_rotation());
    let command = match launch.per_run.class_path.pointer_jar() {
        Some(jar) => [std::slice::from_ref(jar), &launch.arguments].concat().join(&b' '),
        None => invocation.java.command(&launch.arguments).unwrap_or_default(),
    };
    template.slots.command.set(&command)?;
    let PerRun { properties, agents, .. } = &launch.per_run;
    if !(properties.is_empty() && agents.is_empty()) {
        let options = properties.iter().chain(agents.iter().map(|agent| &agent.given));
        let options = options.map(|taken| (&taken.option[..], taken.followed_by as usize));
        template.slots.input_arguments.insert(&held.only_thread, options)?;
    }
    clock::start_run();
    if assignment.forks_java && invocation.hooks.is_launcher {
        child_java::turn_on();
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
    held_jars::forget_changed(env)?;
    class_path::renew(env)?;
    restoration::repair(env, &invocation.jdk)?;
    if !agents.is_empty() {
        guest::agents::check(env)?;
    }
    Ok(Specialized { arguments, agents: agents.clone(), running })
}
