//! Keeps the JIT's threads off one processor while a run starts.
//!
//! Two compiler threads are busy for most of a tool's first seconds. With two processors, the kernel then
//! gives the main thread only two thirds of one. Lowering the compilers' priority would help as much, but
//! that cannot be undone without privilege.

use std::sync::OnceLock;

use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use os::{Pid, procfs};

const CALLING_THREAD: nix::unistd::Pid = nix::unistd::Pid::from_raw(0);

/// The processor that is left to the program.
static RESERVED: OnceLock<usize> = OnceLock::new();
/// The processors that the compilers usually have, and those that they have meanwhile.
static USUAL_AND_OTHERS: OnceLock<Option<(CpuSet, CpuSet)>> = OnceLock::new();

/// Whether this is the kernel's name for one of HotSpot's compiler threads. JDK 26 shortens such names in the middle.
pub fn is_compiler(thread_name: &[u8]) -> bool {
    thread_name.starts_with(b"C1 Comp") || thread_name.starts_with(b"C2 Comp")
}

/// Reserves the processor that the calling thread is on.
pub(crate) fn reserve_this_processor() {
    if let Ok(processor) = sched_getcpu() {
        RESERVED.get_or_init(|| processor);
    }
}

/// Moves the calling thread off the reserved processor, if there is one. The kernel refuses if it is the only one.
pub(crate) fn leave_reserved_processor() {
    if let Some((_, others)) = USUAL_AND_OTHERS.get_or_init(usual_and_other_processors) {
        let _ = sched_setaffinity(CALLING_THREAD, others);
    }
}

fn usual_and_other_processors() -> Option<(CpuSet, CpuSet)> {
    let usual = sched_getaffinity(CALLING_THREAD).ok()?;
    let mut others = usual;
    others.unset(*RESERVED.get()?).ok()?;
    Some((usual, others))
}

/// Compiler threads start more of their kind, which inherit their processors. So all threads are looked at.
pub(crate) fn end_reservation() {
    // A compiler thread that has yet to start finds no reservation.
    let Some((usual, others)) = *USUAL_AND_OTHERS.get_or_init(|| None) else { return };
    let is_compiler = |tid: &Pid| is_compiler(procfs::thread_name(*tid).as_bytes());
    for tid in procfs::threads("self").unwrap_or_default().into_iter().filter(is_compiler) {
        let tid = nix::unistd::Pid::from_raw(tid.raw());
        // Someone may have chosen other processors for this process since.
        if sched_getaffinity(tid) == Ok(others) {
            let _ = sched_setaffinity(tid, &usual);
        }
    }
}
