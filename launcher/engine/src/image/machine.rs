//! What a VM has found out about its machine as it booted, and has built itself around.

use anyhow::{Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use nix::sched::{CpuSet, sched_getaffinity};
use os::cgroups::Group;
use os::words::Word;
use snapshot::image::Processor;

use crate::spec::key::hash;

/// Machines of one kind report slightly different amounts of memory. The largest heap differs by as much.
const MEMORY_TOLERANCE: u64 = 50;

#[derive(BorshSerialize, BorshDeserialize)]
pub struct Machine {
    processor: Processor,
    processors: u32,
    memory: u64,
    /// A hash of the cgroups' limits.
    limits: u64,
    user: Option<[Word; 2]>,
}

pub fn processors() -> u32 {
    let count =
        |allowed: CpuSet| (0..CpuSet::count()).filter(|&number| allowed.is_set(number) == Ok(true)).count();
    sched_getaffinity(nix::unistd::Pid::from_raw(0)).map_or(0, count) as u32
}

impl Machine {
    pub fn current() -> Self {
        let groups = Group::own();
        // The VM goes on reading a group's limits from the place where it first found them.
        let limited = groups.iter().map(|group| (Group::limits(group), group.directory().map(os::words::of)));
        Self {
            processor: Processor::current(),
            processors: processors(),
            memory: nix::sys::sysinfo::sysinfo().map_or(0, |system| system.ram_total()),
            limits: hash(&limited.filter(|(limits, _)| !limits.is_empty()).collect::<Vec<_>>()),
            user: os::account::own_name_and_home(),
        }
    }

    /// Fails if the saved code cannot run here.
    pub fn check_can_run(&self) -> Result<()> {
        self.processor.check()
    }

    /// Also fails if a new JVM would have another size here, or another user.
    pub fn check_is_alike(&self) -> Result<()> {
        self.check_can_run()?;
        let here = Self::current();
        ensure!(self.processors == here.processors, "it is for {} processors", self.processors);
        ensure!(
            self.memory.abs_diff(here.memory) <= here.memory / MEMORY_TOLERANCE,
            "it is for a machine with {} MiB of memory",
            self.memory >> 20
        );
        ensure!(self.limits == here.limits, "it is for other limits on memory or processors");
        ensure!(self.user == here.user, "it is for another user name or home directory");
        Ok(())
    }
}
