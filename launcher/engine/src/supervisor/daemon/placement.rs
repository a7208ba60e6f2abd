//! Decides whether a zygote can serve a caller in another cgroup.
//!
//! It can if the VM would find the same limits there, and if the worker can move itself there so that
//! the run counts against them. Other callers are sent to a zygote of their own.

use std::time::Duration;

use os::cgroups::{Group, GroupLimit, Mounts};
use os::poll::{Deadline, after, has_passed};
use os::words::{self, Word};
use os::{Pid, procfs};

use crate::spec::key::hash;

/// Reading the limits takes as long as a tenth of a short run, so not every run does.
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);

pub enum Verdict {
    /// With the `cgroup.procs` files that the worker must enter.
    Serve(Vec<Word>),
    OtherScope(u64),
    /// The zygote's own limits have changed, so its VM is sized wrongly.
    Outdated,
}

pub struct Placement {
    mounts: Mounts,
    membership: String,
    groups: Vec<Group>,
    limits: Vec<GroupLimit>,
    scope: u64,
    recheck_at: Deadline,
}

fn limits_of(groups: &[Group]) -> Vec<GroupLimit> {
    groups.iter().flat_map(Group::limits).collect()
}

impl Placement {
    pub fn new(scope: u64) -> Self {
        let membership = procfs::read_or_empty("self", "cgroup");
        let mounts = Mounts::read();
        let groups = mounts.groups(&membership);
        let (limits, recheck_at) = (limits_of(&groups), after(RECHECK_INTERVAL));
        Self { mounts, membership, groups, limits, scope, recheck_at }
    }

    pub fn judge(&mut self, caller: Pid) -> Verdict {
        if has_passed(self.recheck_at) {
            self.recheck_at = after(RECHECK_INTERVAL);
            if limits_of(&self.groups) != self.limits {
                return Verdict::Outdated;
            }
        }
        let membership = procfs::read_or_empty(caller, "cgroup");
        if membership == self.membership {
            return Verdict::Serve(Vec::new());
        }
        let groups = self.mounts.groups(&membership);
        let limits = limits_of(&groups);
        let differing = groups.iter().zip(&self.groups).filter(|(theirs, ours)| theirs != ours);
        let entrances = differing.map(|(theirs, ours)| Some(words::of(&theirs.entrance(ours)?).to_vec()));
        match entrances.collect::<Option<Vec<_>>>() {
            Some(entrances) if limits == self.limits => Verdict::Serve(entrances),
            // Callers with equal limits can still share a zygote. From there, the cgroup itself decides.
            _ if self.scope == 0 && limits != self.limits => Verdict::OtherScope(hash(&limits)),
            _ => Verdict::OtherScope(hash(&membership)),
        }
    }
}
