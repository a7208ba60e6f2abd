//! The file in which a pool describes itself. A pool has no socket, so only a signal can command it.

use anyhow::Result;
use os::procfs::{self, Table};
use os::{Pid, process};
use serde::{Deserialize, Serialize};

use super::runtime_dir::RuntimeDir;
use crate::wire::pool_status::{PoolStatus, unix_time};

const KIND: &str = "pool";

#[derive(Serialize, Deserialize)]
struct Content<Status> {
    /// Tells the supervisor from a later process with its pid.
    start_ticks: u64,
    status: Status,
}

/// Removes its file when it is dropped.
pub struct PoolRecord {
    directory: RuntimeDir,
    name: String,
    start_ticks: u64,
    written: Vec<u8>,
}

impl PoolRecord {
    /// Also removes the files of pools that were killed.
    pub fn create() -> Result<Self> {
        let directory = RuntimeDir::open()?;
        for name in directory.names(KIND).iter().filter(|name| read(&directory, name).is_none()) {
            directory.remove(name, KIND);
        }
        let (name, start_ticks) = (format!("{:016x}", process::entropy()?), procfs::stat("self")?.starttime);
        Ok(Self { directory, name, start_ticks, written: Vec::new() })
    }

    /// A pool goes on serving if this fails.
    pub fn update(&mut self, status: &PoolStatus) {
        let content =
            serde_json::to_vec(&Content { start_ticks: self.start_ticks, status }).unwrap_or_default();
        // Something that cleans temporary files may have removed it.
        let is_current = content == self.written && self.directory.file(&self.name, KIND).exists();
        if !is_current && self.directory.write(&self.name, KIND, &content).is_ok() {
            self.written = content;
        }
    }
}

impl Drop for PoolRecord {
    fn drop(&mut self) {
        self.directory.remove(&self.name, KIND);
    }
}

/// `None` unless the pool is still running.
fn read(directory: &RuntimeDir, name: &str) -> Option<PoolStatus> {
    let Content::<PoolStatus> { start_ticks, status } =
        serde_json::from_slice(&std::fs::read(directory.file(name, KIND)).ok()?).ok()?;
    let pid = status.zygote.pid;
    // A zombie has no memory.
    (procfs::stat(pid).ok()?.starttime == start_ticks && memory_of(pid) > 0).then_some(status)
}

/// Describes each of this user's pools.
pub fn pools() -> Result<Vec<PoolStatus>> {
    let directory = RuntimeDir::open()?;
    let mut pools: Vec<_> = directory.names(KIND).iter().filter_map(|name| read(&directory, name)).collect();
    pools.sort_by_key(|status| status.zygote.pid);
    let seconds_since = |start| unix_time().saturating_sub(start);
    for PoolStatus { zygote, pool } in &mut pools {
        for worker in &mut pool.workers {
            (worker.age_seconds, worker.memory_bytes) =
                (seconds_since(worker.started_at), memory_of(worker.pid));
        }
        if let Some(details) = &mut zygote.details {
            let own = [&zygote.pid].into_iter().chain(&details.template_pid).chain(&details.spare_pids);
            let workers = pool.workers.iter().map(|worker| worker.memory_bytes);
            details.memory_bytes = own.map(|&pid| memory_of(pid)).chain(workers).sum();
            details.age_seconds = seconds_since(pool.started_at);
        }
    }
    Ok(pools)
}

/// The proportional set size, in bytes.
fn memory_of(pid: Pid) -> u64 {
    Table::of(pid, "smaps_rollup").and_then(|sums| sums.number("Pss", 10)).unwrap_or(0) * 1024
}
