//! Waits for a sandbox's zygotes, and measures them.

use std::time::{Duration, Instant};

use harness::Sandbox;
use serde_json::Value;

/// Each answer costs the supervisor processor time, so it is not asked more often.
const POLL: Duration = Duration::from_millis(500);
/// A zygote can be `ready` for a moment between two steps of its preparation.
const QUIET_POLLS: usize = 3;

fn is_idle(zygote: &Value) -> bool {
    let mut images = zygote["images"].as_object().into_iter().flatten();
    zygote["state"] == "ready"
        && !["building", "checking"].iter().any(|state| zygote["warm"]["state"] == *state)
        && !images.any(|(_, image)| image["state"] == "saving")
}

/// Returns the time until nothing was being prepared, or one above `patience` if that did not come.
/// `on_poll` gets the zygotes' status each time it is read.
pub fn settle(sandbox: &Sandbox, patience: Duration, mut on_poll: impl FnMut(Vec<Value>)) -> Duration {
    let (started, mut waited, mut quiet_polls) = (Instant::now(), Duration::ZERO, 0);
    while quiet_polls < QUIET_POLLS && waited <= patience {
        std::thread::sleep(POLL);
        let zygotes = sandbox.zygotes();
        quiet_polls = if zygotes.iter().all(is_idle) { quiet_polls + 1 } else { 0 };
        on_poll(zygotes);
        if quiet_polls <= 1 {
            waited = started.elapsed();
        }
    }
    waited
}

pub fn memory_bytes(zygotes: &[Value]) -> u64 {
    zygotes.iter().filter_map(|zygote| zygote["memory_bytes"].as_u64()).sum()
}
