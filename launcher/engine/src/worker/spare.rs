//! A worker that has no caller yet.

use std::time::Duration;

use anyhow::{Context, Result};
use os::failure::CANNOT_FORK;
use os::poll::now;
use os::process;
use os::signals::SignalSet;
use snapshot::revive::{Forked, Held};
use snapshot::schedule::Schedule;

use super::visit::Visit;
use super::{Client, Inheritance, Supervisor, exit, pages, pool};
use crate::confine::Guard;
use crate::guest::numbering;
use crate::guest::open_file::OpenFile;
use crate::spec::{Kind, Plan};
use crate::wire::protocol::{Assignment, SpareKind, SpareOrder, WorkerEvent};

/// Does all that needs no caller, and then waits for one.
pub fn wait(
    forked: Forked,
    kind: SpareKind,
    supervisor: &mut Supervisor,
    template: &Inheritance,
) -> Result<(Held, Assignment, Client)> {
    // A group of its own lets the client signal the run's child processes too.
    process::lead_new_group()?;
    template.files.iter().try_for_each(OpenFile::reopen)?;
    pool::prepare_spare(template)?;
    if let Some(rehearsal) = template.plan.rehearsal().filter(|_| kind == SpareKind::Confined) {
        // The revived threads are cloned from this one, and so are confined too. The guard lasts as long as they do.
        std::mem::forget(Guard::confine_this_thread(rehearsal, ())?);
    }
    let held = forked.revive(schedule_for(template.plan))?;
    supervisor.post(&WorkerEvent::Ready(held.tids[0]))?;
    let mut deadline = None;
    let mut prefault = pages::Prefault::default();
    let mut visit: Option<Visit> = None;
    loop {
        match supervisor.receive(if visit.is_some() { now() } else { deadline })? {
            Some(SpareOrder::Serve(mut assignment)) => {
                if visit.is_some_and(Visit::has_lasted) {
                    assignment.cgroup_entrances.clear();
                }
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
            Some(SpareOrder::Visit(entrances)) => {
                // The cgroup may be gone, which says nothing against the template.
                visit = Some(Visit::begin(&entrances).unwrap_or_else(|_| process::exit_now(0)));
            }
            None => {
                if let Some(visit) = visit.as_ref().filter(|_| deadline.is_none())
                    && visit.await_order(supervisor).is_err()
                {
                    process::exit_now(0);
                }
            }
        }
        deadline = if prefault.advance() { now() } else { None };
    }
}

fn observe() {
    crate::guest::promotion::schedule();
    exit::report_meanwhile();
}

fn schedule_for(plan: &Plan) -> Schedule {
    // Few runs of a tool take longer.
    const EARLY_PHASE: Duration = Duration::from_secs(5);
    let for_runs = Schedule { early_phase: EARLY_PHASE, ..Schedule::default() };
    match plan.kind {
        Kind::Pool(_) | Kind::Checkpoint(_) => Schedule::default(),
        // Code that has run before is quick enough to ask about the VM's threads at once, so they must exist.
        Kind::Preloaded | Kind::Warm(_) => for_runs,
        Kind::Exact => Schedule { creates_threads_late: true, observer: Some(observe), ..for_runs },
    }
}
