//! Leaves the Java heap in the shape that makes forks and short runs cheapest.

use anyhow::Result;
use jni::Env;
use registry::BootClass;
use snapshot::freeze::Frozen;
use snapshot::{early_flags, heap_size, huge_pages};

use super::control::note_if_skipped;
use crate::guest::java::{call, call_static};

const LEAST_WARM_HEAP_BYTES: usize = 112 << 20;
/// G1 gives up to 60% of the heap to new objects. This is about what a warm spare faults in beside the VM's own pages.
const YOUNG_BYTES: usize = LEAST_WARM_HEAP_BYTES / 100 * 60;

/// A heap that shrank here would make every worker collect sooner than a new VM does.
pub fn collect(env: &mut Env) -> Result<()> {
    heap_size::keeping(|| system_gc(env))?
}

/// A rehearsal has grown the heap, so a run would fill hundreds of megabytes before its first collection. It is
/// faster to reuse the pages that a spare has faulted in, and a collection packs the run's live objects together.
///
/// A run that allocates far more than that would make so small a heap grow, and what it grows by has no huge pages.
/// So there is room for what one run allocates, up to the size that a new VM starts with, but at first no more of it
/// is used for new objects.
pub fn collect_and_shrink(env: &mut Env, allocated_by_run: usize) -> Result<()> {
    // G1 applies a new limit only when the heap changes its size, so the heap must shrink a little in any case.
    let room = allocated_by_run.min(heap_size::initial()?).min(committed_bytes(env)? / 8 * 7);
    note_if_skipped("resetting when to mark the heap", early_flags::ignore_marking_history());
    let shrunk = heap_size::shrinking_to(room.max(LEAST_WARM_HEAP_BYTES), || {
        if room > LEAST_WARM_HEAP_BYTES {
            let percent = (YOUNG_BYTES * 100 / room) as i32;
            note_if_skipped("limiting the young generation", early_flags::limit_young_generation(percent));
        }
        system_gc(env)
    });
    shrunk.unwrap_or_else(|error| {
        note_if_skipped("shrinking the heap", Err(error));
        collect(env)
    })
}

fn committed_bytes(env: &mut Env) -> Result<usize> {
    let runtime =
        call_static!(env, BootClass("java.lang.Runtime"), "getRuntime", "()Ljava/lang/Runtime;")?.l()?;
    Ok(call!(env, &runtime, "totalMemory", "()J")?.j()? as usize)
}

fn system_gc(env: &mut Env) -> Result<()> {
    call_static!(env, BootClass("java.lang.System"), "gc", "()V")?;
    Ok(())
}

/// A failure is reported later, by [`gather_huge_pages`].
pub fn request_huge_pages() {
    let _ = huge_pages::request_for_heap();
}

pub fn gather_huge_pages(frozen: &Frozen) {
    note_if_skipped(
        "huge pages",
        huge_pages::request_for_heap().and_then(|()| huge_pages::collapse_heap(frozen)),
    );
}
