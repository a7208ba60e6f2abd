//! Pauses a rehearsal while the user's own work needs the processors.
//!
//! A low priority does not see to that. The kernel compares priorities only within one session or one cgroup, and a
//! container's quota is used up by whoever runs.

use std::time::{Duration, Instant};

use os::Pid;
use os::cgroups::CpuQuota;
use os::poll::{Deadline, after, has_passed};

use crate::load::CpuTimes;

/// The kernel counts processor time in hundredths of a second, and hands out a quota ten times a second.
const TICK: Duration = Duration::from_millis(100);
/// After this many ticks, a paused rehearsal runs for one. So a job that never rests keeps over 90% of its processor.
const LONGEST_PAUSE: u32 = 9;
/// If a pause has shown that there is a processor to spare, the next one comes after this many ticks.
const FREE_TICKS: u32 = 10;
/// Less than this share of one processor counts as none, and more than the next as a whole one.
const NONE: f64 = 0.2;
const WHOLE: f64 = 0.75;
/// A program that waits for one of its own threads rarely does so for longer.
const AFTERMATH: Duration = Duration::from_secs(5);

/// What the last tick has shown.
#[derive(Clone, Copy)]
struct Load {
    /// Nothing was to spare, and some of the work had normal priority.
    is_contended: bool,
    /// A whole processor was to spare. Under a quota nearly all of that must be, since going over it stops everyone.
    has_room: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum RunState {
    Running {
        free_ticks: u32,
    },
    /// Only now does the load show what the others need.
    Paused {
        ticks: u32,
    },
}

impl RunState {
    fn next(self, load: Load) -> Self {
        match self {
            Self::Running { free_ticks: 0 } if load.is_contended => Self::Paused { ticks: 1 },
            Self::Running { free_ticks } => Self::Running { free_ticks: free_ticks.saturating_sub(1) },
            Self::Paused { .. } if load.has_room => Self::Running { free_ticks: FREE_TICKS },
            Self::Paused { ticks: LONGEST_PAUSE } => Self::Running { free_ticks: 0 },
            Self::Paused { ticks } => Self::Paused { ticks: ticks + 1 },
        }
    }
}

struct Reading {
    at: Instant,
    times: CpuTimes,
    of_quota: Duration,
}

impl Reading {
    fn now(quota: Option<&CpuQuota>) -> Self {
        Self {
            at: Instant::now(),
            times: CpuTimes::read(),
            of_quota: quota.map(CpuQuota::used).unwrap_or_default(),
        }
    }

    fn load_since(&self, earlier: &Self, quota: Option<&CpuQuota>) -> Load {
        let Some([idle, foreground]) = self.times.idle_and_foreground_since(earlier.times) else {
            return Load { is_contended: false, has_room: true };
        };
        let used = self.of_quota.saturating_sub(earlier.of_quota).div_duration_f64(self.at - earlier.at);
        let spare = quota.map_or(idle, |quota| idle.min(1.0 - used / quota.processors));
        Load { is_contended: spare < NONE && foreground >= NONE, has_room: spare >= WHOLE }
    }
}

pub struct Yielding {
    /// The process that leads the group which is paused.
    leader: Pid,
    quota: Option<CpuQuota>,
    state: RunState,
    reading: Reading,
    next_tick: Deadline,
    last_paused: Option<Instant>,
    pub time_paused: Duration,
}

impl Yielding {
    pub fn new(leader: Pid) -> Self {
        let quota = CpuQuota::lowest();
        Self {
            leader,
            reading: Reading::now(quota.as_ref()),
            quota,
            state: RunState::Running { free_ticks: 0 },
            next_tick: after(TICK),
            last_paused: None,
            time_paused: Duration::ZERO,
        }
    }

    pub fn deadline(&self) -> Deadline {
        self.next_tick
    }

    pub fn has_just_paused(&self) -> bool {
        self.last_paused.is_some_and(|time| time.elapsed() < AFTERMATH)
    }

    pub fn on_turn(&mut self, may_pause: bool) {
        if !may_pause {
            self.enter(RunState::Running { free_ticks: 0 });
        }
        if !has_passed(self.next_tick) {
            return;
        }
        let earlier = std::mem::replace(&mut self.reading, Reading::now(self.quota.as_ref()));
        self.next_tick = after(TICK);
        if let RunState::Paused { ticks } = self.state {
            self.time_paused += self.reading.at - earlier.at;
            // A single tick is only a look at the load, and too short to harm anything.
            self.last_paused = Some(self.reading.at).filter(|_| ticks > 1).or(self.last_paused);
        }
        if may_pause {
            self.enter(self.state.next(self.reading.load_since(&earlier, self.quota.as_ref())));
        }
    }

    fn enter(&mut self, state: RunState) {
        match (std::mem::replace(&mut self.state, state), state) {
            (RunState::Running { .. }, RunState::Paused { .. }) => self.leader.signal_group(libc::SIGSTOP),
            (RunState::Paused { .. }, RunState::Running { .. }) => self.leader.signal_group(libc::SIGCONT),
            _ => {}
        }
    }
}

impl Drop for Yielding {
    fn drop(&mut self) {
        self.enter(RunState::Running { free_ticks: 0 });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of a thousand ticks under this load.
    fn ticks_running(is_contended: bool, has_room: bool) -> usize {
        let load = Load { is_contended, has_room };
        let states =
            std::iter::successors(Some(RunState::Running { free_ticks: 0 }), |state| Some(state.next(load)));
        states.take(1000).filter(|state| matches!(state, RunState::Running { .. })).count()
    }

    #[test]
    fn a_rehearsal_takes_what_is_to_spare_and_never_stands_still_for_good() {
        assert_eq!(ticks_running(false, false), 1000);
        assert!(ticks_running(true, true) > 900);
        assert_eq!(ticks_running(true, false), 100);
    }
}
