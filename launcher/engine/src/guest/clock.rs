//! When this VM appears to have started: at its boot in the template, and with its run in a worker.

use std::sync::OnceLock;
use std::time::{Duration, Instant, SystemTime};

#[derive(Clone, Copy)]
struct Start {
    monotonic: Instant,
    wall: SystemTime,
}

static TEMPLATE_START: OnceLock<Start> = OnceLock::new();
static RUN_START: OnceLock<Start> = OnceLock::new();

fn now() -> Start {
    Start { monotonic: Instant::now(), wall: SystemTime::now() }
}

pub fn start_template() {
    TEMPLATE_START.get_or_init(now);
}

pub fn start_run() {
    RUN_START.get_or_init(now);
}

pub fn has_run_started() -> bool {
    RUN_START.get().is_some()
}

fn start() -> Start {
    *RUN_START.get().unwrap_or_else(|| TEMPLATE_START.get_or_init(now))
}

pub fn uptime() -> Duration {
    start().monotonic.elapsed()
}

pub fn start_since_epoch() -> Duration {
    start().wall.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
}
