//! Describes the pool for `--status`.

use os::Pid;

use super::Pool;
use super::group::Group;
use super::slot::Slot;
use super::worker::Worker;
use crate::wire::pool_status::{PoolDetails, PoolState, PoolStatus, WorkerState, WorkerStatus};
use crate::wire::status::{Details, State, Status};

/// Ages and memory change all the time, so the reader fills them in.
pub fn describe(pool: &Pool) -> PoolStatus {
    let spec = &pool.origin.plan.spec;
    let slots = pool.groups().flat_map(|group| &group.slots);
    let stopping = pool.retirement.workers().map(|worker| worker_status(worker, None, WorkerState::Stopping));
    let workers: Vec<_> = slots.flat_map(workers_in).chain(stopping).collect();
    let state = match &pool.serving {
        _ if pool.is_shutting_down => PoolState::Stopping,
        Some(_) if pool.candidate.is_some() => PoolState::Reloading,
        Some(group) if group.is_ready() => PoolState::Ready,
        _ => PoolState::Starting,
    };
    let mut templates = pool.groups().flat_map(|group: &Group| &group.template);
    let template = templates.next();
    let details = Details {
        jdk: spec.invocation.jdk.home.display().to_string(),
        program: String::from_utf8_lossy(spec.program()).into(),
        workers: workers.len() as u64,
        template_pid: template.map(|template| template.pid),
        spare_pids: template.map(|template| template.spares.pids()).unwrap_or_default(),
        ..Details::default()
    };
    PoolStatus {
        zygote: Status {
            pid: Pid::own(),
            state: if state == PoolState::Starting { State::Starting } else { State::Ready },
            details: Some(details),
        },
        pool: PoolDetails {
            state,
            started_at: pool.started_at,
            size: pool.size,
            restarts: pool.restarts,
            reloads: pool.reloads,
            addresses: pool.listeners.all().map(|listener| listener.address.to_string()).collect(),
            workers,
        },
    }
}

fn workers_in(slot: &Slot) -> impl Iterator<Item = WorkerStatus> {
    let state = if slot.is_ready() { WorkerState::Ready } else { WorkerState::Starting };
    let aged = slot.aged.iter().map(move |worker| worker_status(worker, Some(slot), WorkerState::Ready));
    aged.chain(slot.current().map(|worker| worker_status(worker, Some(slot), state)))
}

fn worker_status(worker: &Worker, slot: Option<&Slot>, state: WorkerState) -> WorkerStatus {
    let restarts = slot.map_or(0, |slot| slot.restarts);
    WorkerStatus {
        index: worker.index,
        pid: worker.pid,
        state,
        restarts,
        started_at: worker.started_at,
        age_seconds: 0,
        memory_bytes: 0,
    }
}
