//! The bounds on background zygotes, and the choice of which make way for another.

use std::cell::LazyCell;

use os::cgroups::{self, MemoryLimit, Mounts};
use os::procfs::{self, Table};
use os::{Pid, words};

use super::profile::Profile;
use crate::spec::settings;

const MEMORY_VARIABLE: &str = "LAUNCHER_MAX_MEMORY";
const COUNT_VARIABLE: &str = "LAUNCHER_MAX_ZYGOTES";
/// Each zygote takes one of the user's inotify instances, of which there are 128 by default.
const DEFAULT_MOST_ZYGOTES: u32 = 64;
/// What a zygote is assumed to need until one has been measured for its key.
const TYPICAL_BYTES: u64 = 64 << 20;
/// Zygotes may use one part in this many of the machine's memory, and of each cgroup's limit.
const SHARE: u64 = 4;

#[derive(Clone)]
pub struct Budget {
    bytes: u64,
    /// The shares of this process's cgroups. Each bounds only the zygotes that are in that group.
    shares: Vec<MemoryLimit>,
    zygotes: usize,
}

/// The zygotes that must end for another to fit.
pub struct Eviction<'a> {
    pub victims: Vec<&'a Profile>,
    /// The variable that sets the bound, if any bound was reached.
    pub bound: &'static str,
    is_enough: bool,
}

impl Budget {
    pub fn from_environment() -> Self {
        let chosen = words::variable(MEMORY_VARIABLE).and_then(|text| {
            let bytes = parse_size(words::name(&text));
            if bytes.is_none() {
                tracing::warn!("{MEMORY_VARIABLE} is not a size such as 500M or 2G; using the default");
            }
            bytes
        });
        let limits = if chosen.is_some() { Vec::new() } else { MemoryLimit::all() };
        Self {
            bytes: chosen.unwrap_or_else(|| cgroups::installed_memory() / SHARE),
            shares: limits
                .into_iter()
                .map(|limit| MemoryLimit { bytes: limit.bytes / SHARE, ..limit })
                .collect(),
            zygotes: settings::number(COUNT_VARIABLE, DEFAULT_MOST_ZYGOTES) as usize,
        }
    }

    pub fn memory_only(&self) -> Self {
        Self { zygotes: usize::MAX, ..self.clone() }
    }

    /// The size of the largest zygote that fits if it is alone.
    pub fn most_bytes(&self) -> u64 {
        self.shares.iter().map(|share| share.bytes).fold(self.bytes, u64::min)
    }

    /// A guess never rules a zygote out by itself, so that even a small budget gets to measure one.
    pub fn estimate(&self, measured: Option<u64>) -> u64 {
        measured.unwrap_or(TYPICAL_BYTES.min(self.most_bytes()))
    }

    /// Picks the least used of `others` until a zygote of this size fits beside the rest.
    pub fn eviction_for<'a>(&self, bytes: u64, others: &'a [Profile]) -> Eviction<'a> {
        let background = others.iter().filter(|other| !other.is_foreground());
        let mut kept: Vec<_> = background.map(|other| (worth(other), other)).collect();
        kept.sort_by(|(left, _), (right, _)| right.total_cmp(left));
        let mut eviction =
            Eviction { victims: Vec::new(), bound: MEMORY_VARIABLE, is_enough: bytes <= self.most_bytes() };
        if kept.len() >= self.zygotes {
            eviction.bound = COUNT_VARIABLE;
        }
        let total = |kept: &[(f64, &Profile)]| {
            kept.iter().fold(bytes, |sum, (_, other)| sum.saturating_add(other.usage.memory_bytes))
        };
        let mounts = LazyCell::new(Mounts::read);
        for share in &self.shares {
            let is_inside = |zygote: &Profile| {
                share.applies_to(&mounts.groups(&procfs::read_or_empty(zygote.pid, "cgroup")))
            };
            let mut inside: Vec<_> = kept.iter().copied().filter(|(_, other)| is_inside(other)).collect();
            while total(&inside) > share.bytes
                && let Some((_, victim)) = inside.pop()
            {
                kept.retain(|(_, other)| other.name != victim.name);
                eviction.victims.push(victim);
            }
        }
        while (kept.len() >= self.zygotes || total(&kept) > self.bytes)
            && let Some((_, victim)) = kept.pop()
        {
            eviction.victims.push(victim);
        }
        eviction
    }
}

impl Eviction<'_> {
    /// Whether the zygote fits once the victims are gone.
    pub fn is_enough(&self) -> bool {
        self.is_enough
    }

    /// Whether a key with this score deserves the room more than the victims do.
    ///
    /// The margin means that a single run displaces nothing, and that keys which are used about equally
    /// do not take turns evicting each other.
    pub fn is_justified_by(&self, score: f64) -> bool {
        let lost: f64 = self.victims.iter().map(|victim| worth(victim)).sum();
        self.is_enough && (self.victims.is_empty() || score > 1.25 * lost + 1.0)
    }
}

/// A zygote that a caller waits for goes last, or two such callers would evict each other's in turn.
fn worth(zygote: &Profile) -> f64 {
    if zygote.usage.is_awaited { f64::INFINITY } else { zygote.usage.score.current() }
}

/// The proportional set size of these processes. It takes milliseconds to read.
pub fn memory_of(processes: impl IntoIterator<Item = Pid>) -> u64 {
    let kibibytes = |pid: Pid| Table::of(pid, "smaps_rollup").ok()?.number("Pss", 10).ok();
    processes.into_iter().filter_map(kibibytes).sum::<u64>() * 1024
}

/// The resident memory of a process that no file backs. It is quick to read.
pub fn anonymous_memory_of(process: Pid) -> u64 {
    Table::of(process, "status").and_then(|status| status.number("RssAnon", 10)).unwrap_or(0) * 1024
}

/// A size as `-Xmx` takes it.
pub fn parse_size(text: &str) -> Option<u64> {
    let (digits, unit) =
        text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| known.eq_ignore_ascii_case(unit))?;
    digits.parse::<u64>().ok()?.checked_mul(1 << (10 * power))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::profile::Usage;

    fn zygote(name: &str, runs: u32, memory_bytes: u64) -> Profile {
        let mut usage = Usage { memory_bytes, ..Usage::default() };
        (0..runs).for_each(|_| usage.score.count_run());
        Profile { name: name.into(), pid: Pid::from_raw(0), usage, parts: Vec::new() }
    }

    #[test]
    fn the_least_used_make_way_and_only_for_a_busier_key() {
        let others =
            [zygote("busy", 9, 40), zygote("rare", 1, 10), zygote("some", 3, 40), zygote("a-fg", 0, 500)];
        let eviction =
            |zygotes, bytes| Budget { bytes: 100, shares: Vec::new(), zygotes }.eviction_for(bytes, &others);
        let names = |eviction: Eviction| {
            eviction.victims.iter().map(|victim| victim.name.clone()).collect::<Vec<_>>()
        };
        assert!(eviction(4, 10).victims.is_empty() && eviction(4, 10).is_justified_by(1.0));
        assert_eq!(names(eviction(3, 10)), ["rare"]);
        assert_eq!(names(eviction(4, 50)), ["rare", "some"]);
        assert!(!eviction(4, 50).is_justified_by(5.0) && eviction(4, 50).is_justified_by(7.0));
        assert!(!eviction(4, 101).is_justified_by(1000.0));
    }

    #[test]
    fn sizes_take_the_units_of_xmx() {
        let parsed = ["0", "512M", "2g", "", "M", "1.5G", "-1", "99999999999T"].map(parse_size);
        assert_eq!(parsed, [Some(0), Some(512 << 20), Some(2 << 30), None, None, None, None, None]);
    }
}
