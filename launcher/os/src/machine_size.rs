//! The processors and the memory by which a new JVM would size itself.

use std::path::Path;

use borsh::{BorshDeserialize, BorshSerialize};
use nix::sched::{CpuSet, sched_getaffinity};

use crate::cgroups::{self, Group};
use crate::words::{self, Word};

/// Older JVMs see only the limits of the process's own cgroup. So each amount is given twice: as those find it, and
/// with the limits of the group's ancestors.
#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub struct MachineSize {
    pub processors: [u32; 2],
    pub memory: [u64; 2],
    /// The share of the processors that the group gets when they are busy, unless it is the usual one.
    pub weight: Option<u64>,
    /// Whether a quota of processor time leaves fewer processors than the process may run on.
    pub is_short_of_time: bool,
    /// Where a JVM looks for such a quota. It reads the same files again and again.
    pub time_groups: Vec<Word>,
}

fn numbers(group: &Path, file: &str) -> impl Iterator<Item = u64> {
    let text = std::fs::read_to_string(group.join(file)).unwrap_or_default();
    text.split_whitespace().map_while(|word| word.parse().ok()).collect::<Vec<_>>().into_iter()
}

/// In whole processors.
fn quota(group: &Path) -> Option<u32> {
    let files = ["cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"];
    match files.iter().flat_map(|file| numbers(group, file)).collect::<Vec<_>>()[..] {
        [time, period] if period > 0 => time.div_ceil(period).try_into().ok(),
        _ => None,
    }
}

impl MachineSize {
    pub fn current() -> Self {
        let count = |allowed: CpuSet| {
            (0..CpuSet::count()).filter(|&number| allowed.is_set(number) == Ok(true)).count()
        };
        let allowed = sched_getaffinity(nix::unistd::Pid::from_raw(0)).map_or(0, count) as u32;
        let mut size = Self {
            processors: [allowed; 2],
            memory: [cgroups::installed_memory(); 2],
            weight: None,
            is_short_of_time: false,
            time_groups: Vec::new(),
        };
        for group in Group::own() {
            let Some(own) = group.directory() else { continue };
            for (file, usual) in [("cpu.weight", 100), ("cpu.shares", 1024)] {
                size.weight = numbers(own, file).find(|&weight| weight != usual).or(size.weight);
            }
            if ["cpu.max", "cpu.cfs_quota_us"].iter().any(|file| own.join(file).exists()) {
                size.time_groups.push(words::of(own).into());
            }
            for level in group.with_ancestors() {
                let views = usize::from(level != own)..;
                if let Some(quota) = quota(level) {
                    size.processors[views.clone()].iter_mut().for_each(|count| *count = quota.min(*count));
                    size.is_short_of_time |= quota < allowed;
                }
                for limit in numbers(level, "memory.max").chain(numbers(level, "memory.limit_in_bytes")) {
                    size.memory[views.clone()].iter_mut().for_each(|bytes| *bytes = limit.min(*bytes));
                }
            }
            size.memory[1] = group.limit_of_unseen_ancestors().unwrap_or(u64::MAX).min(size.memory[1]);
        }
        size
    }
}
