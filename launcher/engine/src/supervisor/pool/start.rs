//! Checks what the user asked for, and runs the pool.

use anyhow::{Context, Result, ensure};
use os::account::Account;
use os::failure;

use super::listeners::Listeners;
use super::release::Origin;
use super::systemd::{self, Notifier};
use super::{Pool, SIGNALS, Timing};
use crate::spec::caller::{Caller, StandIns};
use crate::spec::pool::{CheckpointPlan, PoolSpec};
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Kind, Plan, Spec, eligibility, settings};
use crate::supervisor::event_loop::EventLoop;
use crate::supervisor::template_handle::Failure;

const DEFAULT_STOP_SECONDS: u32 = 10;
const DEFAULT_WORKER_SECONDS: u32 = 30;

/// Runs a pool until a signal stops it or every worker is done. Returns the exit status.
pub fn run_pool(spec: &Spec, pool_spec: &PoolSpec) -> Result<i32> {
    ensure!(spec.invocation.runs_main(), "--workers needs a class, jar, module or source file to run");
    let account = pool_spec.user.as_deref().map(find_account).transpose()?;
    let timing = Timing {
        ready_timeout: pool_spec.ready_timeout,
        worker_timeout: settings::seconds("LAUNCHER_WORKER_TIMEOUT", DEFAULT_WORKER_SECONDS),
        stop_timeout: settings::seconds("LAUNCHER_STOP_TIMEOUT", DEFAULT_STOP_SECONDS),
        max_age: pool_spec.max_age,
    };
    let stand_ins = StandIns::open()?;
    let caller =
        eligibility::check(spec, &VmInputs::of(&spec.invocation)).and_then(|()| Caller::observe(&stand_ins));
    let mut caller = caller.map_err(|error| failure::cannot_fork(format!("{error:#}")))?;
    if account.is_some() {
        // Whatever else root had open is not the user's to see.
        caller.descriptors.retain(|&number| number <= libc::STDERR_FILENO);
    }
    let saved = pool_spec.saved.as_ref().map(std::path::absolute).transpose()?;
    let kind = if pool_spec.checkpoint || saved.is_some() {
        Kind::Checkpoint(CheckpointPlan { account, time: timing.ready_timeout, save_to: None, saved })
    } else {
        Kind::Pool(account)
    };
    let mut plan = Plan::new(spec, kind, &caller);
    caller.per_run.properties = pool_spec.properties.iter().map(Into::into).collect();
    if pool_spec.checkpoint {
        plan.terminals = caller.terminals;
    }
    let listeners = Listeners::new(systemd::activated_sockets());
    let notifier = Notifier::take_from_environment()?;
    // From here on a signal waits for the loop, so whoever finds the pool in `--status` may send one.
    let event_loop = EventLoop::new(&SIGNALS)?;
    let mut pool = Pool::new(Origin::new(plan, caller)?, pool_spec.size, timing, listeners, notifier);
    event_loop.run(&mut pool)?;
    pool.failure.take().map_or(Ok(pool.retirement.had_to_kill.into()), Failure::report)
}

fn find_account(user: &str) -> Result<Account> {
    let account = Account::find(user).context("--user")?;
    ensure!(nix::unistd::geteuid().is_root(), "--user needs a launcher that runs as root");
    Ok(account)
}
