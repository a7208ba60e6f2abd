//! Tells whether the processors that this process may use have had time to spare.

use std::fs;

use nix::sched::{CpuSet, sched_getaffinity};

/// A boot keeps a little more than one processor busy.
const PROCESSORS_FOR_A_BOOT: f64 = 1.25;
/// On a machine with one processor, this share of it has to do.
const SHARE_OF_ALL: f64 = 0.75;

/// The kernel's counts of clock ticks at one moment, summed over the allowed processors.
#[derive(Clone, Copy, Default)]
pub struct CpuTimes {
    processors: u32,
    idle: u64,
    /// Those of programs that have not lowered their priority.
    foreground: u64,
    total: u64,
}

impl CpuTimes {
    pub fn read() -> Self {
        let allowed = sched_getaffinity(nix::unistd::Pid::from_raw(0));
        let is_allowed =
            |number| allowed.as_ref().map_or(true, |set: &CpuSet| set.is_set(number) == Ok(true));
        Self::parse(&fs::read_to_string("/proc/stat").unwrap_or_default(), is_allowed)
    }

    fn parse(stat: &str, is_allowed: impl Fn(usize) -> bool) -> Self {
        let mut times = Self::default();
        for (number, counts) in stat.lines().filter_map(|line| line.strip_prefix("cpu")?.split_once(' ')) {
            // The fields after these eight repeat time that is already counted.
            let ticks: Vec<u64> = counts.split(' ').take(8).filter_map(|count| count.parse().ok()).collect();
            if let [user, _nice, _system, idle, waiting_for_io, ..] = ticks[..]
                && number.parse().is_ok_and(&is_allowed)
            {
                times.processors += 1;
                times.foreground += user;
                times.idle += idle + waiting_for_io;
                times.total += ticks.iter().sum::<u64>();
            }
        }
        times
    }

    /// How many processors were idle on average, and how many did work of normal priority. `None` if the kernel keeps
    /// no such counts.
    pub fn idle_and_foreground_since(self, earlier: Self) -> Option<[f64; 2]> {
        let total = self.total.checked_sub(earlier.total).filter(|&total| total > 0)?;
        let ticks =
            [self.idle.saturating_sub(earlier.idle), self.foreground.saturating_sub(earlier.foreground)];
        Some(ticks.map(|ticks| f64::from(self.processors) * ticks as f64 / total as f64))
    }

    /// True also if the kernel keeps no such counts.
    pub fn was_idle_since(self, earlier: Self) -> bool {
        let (idle, total) =
            (self.idle.saturating_sub(earlier.idle), self.total.saturating_sub(earlier.total));
        let share = SHARE_OF_ALL.min(PROCESSORS_FOR_A_BOOT / f64::from(self.processors));
        idle as f64 >= share * total as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_allowed_processors_count() {
        let stat = "cpu  10 0 0 20 0 0 0 0\ncpu0 10 0 0 0 0 0 0 0\ncpu1 0 0 0 9 1 0 0 0\ncpu2 0 0 0 10 0 0 0 0\nctxt 7";
        let is_idle = |allowed: &[usize]| {
            CpuTimes::parse(stat, |number| allowed.contains(&number)).was_idle_since(CpuTimes::default())
        };
        assert_eq!([&[0][..], &[1], &[0, 1], &[0, 1, 2], &[]].map(is_idle), [false, true, false, true, true]);
    }
}
