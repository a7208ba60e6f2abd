//! Processor time from `/proc`, in seconds.

use std::fs;

use harness::children_of;

/// The unit of `/proc/PID/stat` on x86-64 and arm64, whatever the kernel's own tick is.
const TICKS_PER_SECOND: f64 = 100.0;

/// The user and system time of a process and of the children that it has reaped. A zombie still has it.
pub fn of_process(pid: i32) -> Option<f64> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let times = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(4);
    Some(times.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / TICKS_PER_SECOND)
}

/// The same with every descendant that has not been reaped yet.
pub fn of_tree(pid: i32) -> f64 {
    of_process(pid).unwrap_or(0.0) + children_of(pid).into_iter().map(of_tree).sum::<f64>()
}
