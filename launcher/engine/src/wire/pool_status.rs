//! What `--status` reports about one pool.

use std::time::SystemTime;

use os::Pid;
use serde::{Deserialize, Serialize};

use super::status::Status;

/// Has every field of a zygote's status, so that a script which knows only those can read it.
#[derive(Serialize, Deserialize)]
pub struct PoolStatus {
    #[serde(flatten)]
    pub zygote: Status,
    pub pool: PoolDetails,
}

#[derive(Serialize, Deserialize)]
pub struct PoolDetails {
    pub state: PoolState,
    /// As [`unix_time`] gives it.
    pub started_at: u64,
    pub size: u16,
    /// How many workers were replaced, other than by a reload.
    pub restarts: u64,
    pub reloads: u64,
    pub addresses: Vec<String>,
    pub workers: Vec<WorkerStatus>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PoolState {
    /// Some worker is not ready, as at the start or after a crash.
    Starting,
    Ready,
    Reloading,
    Stopping,
}

#[derive(Serialize, Deserialize)]
pub struct WorkerStatus {
    pub index: u16,
    pub pid: Pid,
    pub state: WorkerState,
    /// How often this index was replaced since the last reload.
    pub restarts: u64,
    pub started_at: u64,
    pub age_seconds: u64,
    /// The proportional set size.
    pub memory_bytes: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WorkerState {
    Starting,
    Ready,
    Stopping,
}

/// Seconds since 1970.
pub fn unix_time() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}
