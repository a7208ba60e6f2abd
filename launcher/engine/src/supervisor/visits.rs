//! Decides in which other cgroups a template's spares wait, to spare those callers the slow move.

use std::collections::VecDeque;
use std::time::Duration;

use os::words::Word;

/// A spare keeps its cgroup from being removed, so it does not stay for long after the last run from there.
pub const LONGEST_VISIT: Duration = Duration::from_secs(120);
/// Each costs the memory of a spare.
pub const MOST_VISITORS: usize = 2;
const MOST_REMEMBERED: usize = 8;

/// The `cgroup.procs` files that lead from the zygote's cgroups to a caller's. It is empty if they are the same.
pub type Entrances = Vec<Word>;

#[derive(Default)]
pub struct Visits {
    /// Newest first.
    seen: VecDeque<Entrances>,
    /// Where the next spare is to go.
    pub expected: Option<Entrances>,
}

impl Visits {
    /// A cgroup gets a spare after its second run, since many are made for a single command.
    pub fn note_run(&mut self, entrances: &[Word]) {
        if entrances.is_empty() {
            return;
        }
        if let Some(at) = self.seen.iter().position(|seen| seen == entrances) {
            self.expected = self.seen.remove(at);
        }
        self.seen.push_front(entrances.to_vec());
        self.seen.truncate(MOST_REMEMBERED);
    }
}
