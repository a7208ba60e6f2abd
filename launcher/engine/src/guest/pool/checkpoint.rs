//! What a template that froze inside `main` leaves for its workers.

use std::sync::OnceLock;

use anyhow::{Context, Result};
use os::events::EventDescriptor;
use registry::BootClass;

pub const CHECKPOINT: BootClass = BootClass("zygote.fork.checkpoint.Checkpoint");

static EVENT_DESCRIPTORS: OnceLock<Vec<EventDescriptor>> = OnceLock::new();

pub fn keep_event_descriptors(captured: Vec<EventDescriptor>) {
    EVENT_DESCRIPTORS.get_or_init(|| captured);
}

/// Gives a new fork selectors of its own. Its other threads must not run yet.
pub fn renew_event_descriptors() -> Result<()> {
    let captured = EVENT_DESCRIPTORS.get().map_or(&[][..], Vec::as_slice);
    EventDescriptor::renew_all(captured).context("cannot give the worker its own selectors")
}
