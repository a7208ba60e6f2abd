//! The part of `--status` that shows pools.

use engine::{PoolStatus, WorkerStatus};

use super::status::{printable, table};

const HEADING: [&str; 9] =
    ["POOL", "STATE", "AGE", "SIZE", "RESTARTS", "RELOADS", "MEMORY", "LISTENS ON", "PROGRAM"];
const WORKER_HEADING: [&str; 6] = ["WORKER", "PID", "STATE", "AGE", "RESTARTS", "MEMORY"];

/// The pool's own row, and its workers beneath it.
pub fn describe(status: &PoolStatus) -> String {
    let workers = table(&WORKER_HEADING, status.pool.workers.iter().map(worker_row));
    let indented: String = workers.lines().map(|line| format!("  {line}\n")).collect();
    table(&HEADING, std::iter::once(row(status))) + &indented
}

fn row(PoolStatus { zygote, pool }: &PoolStatus) -> Vec<String> {
    let unknown = Default::default();
    let details = zygote.details.as_ref().unwrap_or(&unknown);
    vec![
        zygote.pid.to_string(),
        format!("{:?}", pool.state).to_lowercase(),
        format!("{}s", details.age_seconds),
        pool.size.to_string(),
        pool.restarts.to_string(),
        pool.reloads.to_string(),
        format!("{}M", details.memory_bytes >> 20),
        if pool.addresses.is_empty() { "-".into() } else { printable(&pool.addresses.join(",")) },
        printable(&details.program),
    ]
}

fn worker_row(worker: &WorkerStatus) -> Vec<String> {
    vec![
        worker.index.to_string(),
        worker.pid.to_string(),
        format!("{:?}", worker.state).to_lowercase(),
        format!("{}s", worker.age_seconds),
        worker.restarts.to_string(),
        format!("{}M", worker.memory_bytes >> 20),
    ]
}
