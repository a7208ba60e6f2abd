//! Keeps the JIT's threads off one processor while a run starts.
//!
//! Two compiler threads are busy for most of a tool's first seconds. With two processors, the kernel then
//! gives the main thread only two thirds of one. Lowering the compilers' priority would help as much, but
//! that cannot be undone without privilege.

use std::sync::OnceLock;
use std::time::Duration;

use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use os::{Pid, procfs};

const CALLING_THREAD: nix::unistd::Pid = nix::unistd::Pid::from_raw(0);

/// The processor that is left to the program.
static RESERVED: OnceLock<usize> = OnceLock::new();
/// The compilers' processors: the usual ones, and those that they have meanwhile.
static SETS: OnceLock<Option<(CpuSet, CpuSet)>> = OnceLock::new();

/// Whether this is the kernel's name for one of HotSpot's compiler threads.
pub fn is_compiler(thread_name: &[u8]) -> bool {
    thread_name.starts_with(b"C1 CompilerThre") || thread_name.starts_with(b"C2 CompilerThre")
}

/// Reserves the processor that the calling thread is on.
pub(crate) fn reserve_this_processor() {
    if let Ok(processor) = sched_getcpu() {
        RESERVED.get_or_init(|| processor);
    }
}

/// Moves the calling thread off the reserved processor, if there is one. The kernel refuses if it is the only one.
pub(crate) fn leave_reserved_processor() {
    let sets = SETS.get_or_init(|| {
        let usual = sched_getaffinity(CALLING_THREAD).ok()?;
        let mut others = usual;
        others.unset(*RESERVED.get()?).ok()?;
        Some((usual, others))
    });
    if let Some((_, others)) = sets {
        let _ = sched_setaffinity(CALLING_THREAD, others);
    }
}

/// Returns at once. Without room for a thread to wait in, the reservation ends now.
pub(crate) fn end_reservation_after(time: Duration) {
    let Some(&Some(sets)) = SETS.get() else { return };
    let wait_and_end = move || {
        std::thread::sleep(time);
        end_reservation(sets);
    };
    if std::thread::Builder::new().name("JIT affinity".into()).spawn(wait_and_end).is_err() {
        end_reservation(sets);
    }
}

/// Compiler threads start more of their kind, which inherit their processors. So all threads are looked at.
fn end_reservation((usual, others): (CpuSet, CpuSet)) {
    let is_compiler = |tid: &Pid| is_compiler(procfs::thread_name(*tid).as_bytes());
    for tid in procfs::threads("self").unwrap_or_default().into_iter().filter(is_compiler) {
        let tid = nix::unistd::Pid::from_raw(tid.raw());
        // Someone may have chosen other processors for this process since.
        if sched_getaffinity(tid) == Ok(others) {
            let _ = sched_setaffinity(tid, &usual);
        }
    }
}
