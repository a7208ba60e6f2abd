//! Follows a sandbox's zygotes from run to run, and counts what would make a timing worthless.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::Duration;

use harness::Sandbox;
use serde_json::Value;

use crate::report::Bound::AtMost;
use crate::report::Report;
use crate::{processor_time, zygotes};

/// The idle time that a user is asked to give after each of the first two runs.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// These are reported as missed targets, so that a launcher which has them can still be measured.
#[derive(Clone, Copy, Default)]
pub struct Faults {
    unforked: u32,
    lost_zygotes: u32,
    wrong: u32,
    longest_wait: Duration,
}

impl Faults {
    pub fn judge(all: &[Self], part: &str, report: &mut Report) {
        let Some(longest_wait) = all.iter().map(|it| it.longest_wait).max() else { return };
        let mut none = |what: &str, count: fn(&Self) -> u32| {
            report.target(&format!("{part}: {what}"), all.iter().map(count).sum::<u32>().into(), AtMost(0.0));
        };
        none("timed runs that were not forked", |it| it.unforked);
        none("zygotes that ended during the timed runs", |it| it.lost_zygotes);
        none("results that differ from java's", |it| it.wrong);
        let what = format!("{part}: longest wait for a zygote, in seconds");
        report.target(&what, longest_wait.as_secs_f64(), AtMost(LONGEST_WAIT.as_secs_f64()));
    }
}

pub struct Watch<'a> {
    sandbox: &'a Sandbox,
    /// As they were when they last settled.
    zygotes: Vec<Value>,
    /// The processor time under each supervisor, kept after it has ended.
    seconds: BTreeMap<i32, f64>,
    pub faults: Faults,
}

fn pid_of(zygote: &Value) -> i32 {
    zygote["pid"].as_i64().unwrap() as i32
}

impl<'a> Watch<'a> {
    pub fn new(sandbox: &'a Sandbox) -> Self {
        Self { sandbox, zygotes: Vec::new(), seconds: BTreeMap::new(), faults: Faults::default() }
    }

    /// Waits until nothing is being prepared, or until that has taken too long.
    pub fn settle(&mut self) {
        let waited = zygotes::settle(self.sandbox, LONGEST_WAIT, |zygotes| {
            for pid in zygotes.iter().map(pid_of) {
                let seconds = self.seconds.entry(pid).or_default();
                *seconds = seconds.max(processor_time::of_tree(pid));
            }
            self.zygotes = zygotes;
        });
        self.faults.longest_wait = self.faults.longest_wait.max(waited);
    }

    /// It settles too, since background work would slow down the run of `java` that comes next.
    pub fn after_timed_run(&mut self) {
        let before = std::mem::take(&mut self.zygotes);
        self.settle();
        let runs_in = |zygotes: &[Value], pid| {
            zygotes.iter().find(|it| pid_of(it) == pid).map(|it| it["runs"].as_u64().unwrap_or(0))
        };
        let has_served = |pid| runs_in(&self.zygotes, pid) > runs_in(&before, pid).or(Some(0));
        self.faults.unforked += u32::from(!self.zygotes.iter().map(pid_of).any(has_served));
        let lost = before.iter().filter(|it| runs_in(&self.zygotes, pid_of(it)).is_none());
        self.faults.lost_zygotes += lost.count() as u32;
    }

    pub fn compare<T: PartialEq + Debug>(&mut self, result: &T, of_java: &T) {
        if result != of_java {
            eprintln!("A result differs from java's.\nlauncher: {result:?}\njava: {of_java:?}");
            self.faults.wrong += 1;
        }
    }

    pub fn supervisors(&self) -> Vec<i32> {
        self.zygotes.iter().map(pid_of).collect()
    }

    /// The processor time of every zygote so far, with its workers'.
    pub fn processor_seconds(&self) -> f64 {
        self.seconds.values().sum()
    }

    pub fn mebibytes(&self) -> f64 {
        zygotes::memory_bytes(&self.zygotes) as f64 / f64::from(1 << 20)
    }

    pub fn summary(&self) -> String {
        let Faults { unforked, lost_zygotes, wrong, longest_wait } = self.faults;
        let faults = [(unforked, "not forked"), (lost_zygotes, "zygotes ended"), (wrong, "wrong")];
        let faults = faults.iter().filter(|(count, _)| *count > 0);
        let faults: String = faults.map(|(count, what)| format!(", **{count} {what}**")).collect();
        format!(
            "zygote {:.0} MiB, ready within {:.1} s{faults}",
            self.mebibytes(),
            longest_wait.as_secs_f64()
        )
    }
}
