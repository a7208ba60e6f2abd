//! Keeps the JIT's threads off one processor while a run starts.
//!
//! Two compiler threads are busy for most of a tool's first seconds. With two processors, the kernel then
//! gives the main thread only two thirds of one. Lowering the compilers' priority would help as much, but
//! that cannot be undone without privilege.

use std::sync::OnceLock;
use std::time::Duration;

use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use os::{Pid, procfs};

use crate::thresholds;

const CALLING_THREAD: nix::unistd::Pid = nix::unistd::Pid::from_raw(0);

/// The processor that is left to the program.
static RESERVED: OnceLock<usize> = OnceLock::new();
/// The processors that the compilers have meanwhile.
static OTHERS: OnceLock<Option<CpuSet>> = OnceLock::new();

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

/// Moves the calling thread off the reserved processor, if there is one, until `time` after the first call.
/// The kernel refuses if it is the only processor. Raised [`thresholds`] last as long.
pub(crate) fn leave_reserved_processor(time: Duration) {
    let others = OTHERS.get_or_init(|| {
        let processors = usual_and_other_processors();
        if time.is_zero() || end_reservation_after(time, processors).is_err() {
            // Without a thread to end it, there is no reservation.
            thresholds::restore();
            return None;
        }
        processors.map(|(_, others)| others)
    });
    if let Some(others) = others {
        let _ = sched_setaffinity(CALLING_THREAD, others);
    }
}

fn usual_and_other_processors() -> Option<(CpuSet, CpuSet)> {
    let usual = sched_getaffinity(CALLING_THREAD).ok()?;
    let mut others = usual;
    others.unset(*RESERVED.get()?).ok()?;
    Some((usual, others))
}

fn end_reservation_after(time: Duration, processors: Option<(CpuSet, CpuSet)>) -> std::io::Result<()> {
    let wait_and_end = move || {
        std::thread::sleep(time);
        thresholds::restore();
        processors.into_iter().for_each(|(usual, others)| end_reservation(usual, others));
    };
    std::thread::Builder::new().name("JIT affinity".into()).spawn(wait_and_end).map(drop)
}

/// Compiler threads start more of their kind, which inherit their processors. So all threads are looked at.
fn end_reservation(usual: CpuSet, others: CpuSet) {
    let is_compiler = |tid: &Pid| is_compiler(procfs::thread_name(*tid).as_bytes());
    for tid in procfs::threads("self").unwrap_or_default().into_iter().filter(is_compiler) {
        let tid = nix::unistd::Pid::from_raw(tid.raw());
        // Someone may have chosen other processors for this process since.
        if sched_getaffinity(tid) == Ok(others) {
            let _ = sched_setaffinity(tid, &usual);
        }
    }
}
