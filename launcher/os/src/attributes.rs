//! Attributes of a process that survive both `fork` and `exec`, beyond its limits and its identity.
#![allow(unsafe_code)]

use borsh::BorshSerialize;

use crate::keyrings::Session;
use crate::procfs::{self, Table};

/// Lines of `/proc/self/status`: processor and memory-node affinity, huge pages, and CPU mitigations.
const STATUS_LINES: [&str; 5] =
    ["Cpus_allowed", "Mems_allowed", "THP_enabled", "Speculation_Store_Bypass", "SpeculationIndirectBranch"];
const PROC_FILES: [&str; 2] = ["coredump_filter", "loginuid"];

const PR_GET_MDWE: i32 = 66;
const PR_GET_MEMORY_MERGE: i32 = 68;
const IOPRIO_WHO_PROCESS: i32 = 1;
const QUERY_PERSONALITY: libc::c_ulong = 0xffff_ffff;

/// A call that the kernel lacks gives -1 in every process, so it never tells two apart.
#[derive(Clone, Debug, PartialEq, BorshSerialize)]
pub struct Attributes {
    scheduling_policy: i32,
    scheduling_priority: i32,
    io_priority: i32,
    personality: i32,
    timer_slack: i32,
    secure_bits: i32,
    denies_write_execute: i32,
    merges_pages: i32,
    session_keyring: Option<i32>,
    memory_policy: (i32, [u64; 16]),
    from_proc: Vec<String>,
}

impl Attributes {
    /// `status` and `session` are this process's.
    pub fn current(status: &Table, session: Session) -> Self {
        let lines = STATUS_LINES.iter().map(|name| status.get(name).to_owned());
        let from_proc =
            lines.chain(PROC_FILES.iter().map(|file| procfs::read_or_empty("self", file))).collect();
        let (mut parameters, mut mode, mut nodes) = (libc::sched_param { sched_priority: 0 }, 0, [0; 16]);
        // SAFETY: these calls only read, and each pointer leads to a local of the size that it expects.
        unsafe {
            let query = |option: i32| libc::prctl(option, 0usize, 0usize, 0usize, 0usize);
            libc::sched_getparam(0, &mut parameters);
            // A seccomp filter may kill a process that makes this rare call.
            if matches!(status.get("Seccomp"), "0" | "") {
                let node_count = 8 * size_of_val(&nodes);
                libc::syscall(
                    libc::SYS_get_mempolicy,
                    &raw mut mode,
                    &raw mut nodes,
                    node_count,
                    0usize,
                    0usize,
                );
            }
            Self {
                scheduling_policy: libc::sched_getscheduler(0),
                scheduling_priority: parameters.sched_priority,
                io_priority: libc::syscall(libc::SYS_ioprio_get, IOPRIO_WHO_PROCESS, 0) as i32,
                personality: libc::personality(QUERY_PERSONALITY),
                timer_slack: query(libc::PR_GET_TIMERSLACK),
                secure_bits: query(libc::PR_GET_SECUREBITS),
                denies_write_execute: query(PR_GET_MDWE),
                merges_pages: query(PR_GET_MEMORY_MERGE),
                session_keyring: session.must_be_inherited(),
                memory_policy: (mode, nodes),
                from_proc,
            }
        }
    }
}

/// Whether a timer runs on this process's own CPU time. It survives `exec`, but not `fork`.
pub fn has_cpu_timer() -> bool {
    [libc::ITIMER_VIRTUAL, libc::ITIMER_PROF].into_iter().any(|timer| {
        // An `itimerval`: the interval and then the time left, each in seconds and microseconds.
        let mut value: [libc::c_long; 4] = [0; 4];
        // SAFETY: `value` has the size that the call writes.
        unsafe { libc::syscall(libc::SYS_getitimer, timer, &raw mut value) };
        value[2..] != [0, 0]
    })
}
