//! Writes a daemon's runs and its state to the [journal](crate::store::journal), some time after the runs.

use std::time::Duration;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use os::poll::{Deadline, after, has_passed};
use os::{Pid, libc_state, procfs};

use super::Daemon;
use crate::image::shelf::Shelf;
use crate::spec::secrets;
use crate::store::journal::{self, ProgramName, Record, ZygoteRecord};
use crate::store::score::Timestamp;
use crate::wire::status::ImageStatus;

/// Runs that follow each other closely are written together.
const DELAY: Duration = Duration::from_secs(1);

pub struct Reporting {
    started: Timestamp,
    /// It takes reading a jar, so it waits until a run has been served.
    program: Option<ProgramName>,
    pub due: Deadline,
    /// The processor time of the children that have ended, and the part of it that was spent on runs.
    of_children: Duration,
    of_workers: Duration,
}

fn processor_time(who: UsageWho) -> Duration {
    let micros =
        getrusage(who).map_or(0, |usage| (usage.user_time() + usage.system_time()).num_microseconds());
    Duration::from_micros(micros.unsigned_abs())
}

impl Reporting {
    pub fn new() -> Self {
        let zero = Duration::ZERO;
        Self { started: Timestamp::now(), program: None, due: None, of_children: zero, of_workers: zero }
    }

    /// Must be called for each child as soon as it has been reaped.
    pub fn on_child(&mut self, is_worker: bool) {
        let before = std::mem::replace(&mut self.of_children, processor_time(UsageWho::RUSAGE_CHILDREN));
        if is_worker {
            self.of_workers += self.of_children.saturating_sub(before);
        }
    }
}

impl Daemon<'_> {
    pub(super) fn report_if_due(&mut self) {
        if has_passed(self.reporting.due) {
            self.report();
        } else if self.reporting.due.is_none() && self.runs.has_news() {
            self.reporting.due = after(DELAY);
        }
    }

    pub(super) fn report(&mut self) {
        let plan = &self.requirements.plan;
        let (environment, options) = (libc_state::environment(), &plan.spec.invocation.java.vm);
        let redact = |reasons: &mut Vec<String>| {
            reasons.iter_mut().for_each(|reason| *reason = secrets::redacted(reason, &environment, options))
        };
        let mut records: Vec<_> = self.runs.take_news().into_iter().map(Record::Run).collect();
        // A retired daemon's last state is the one that it had before.
        records.extend(self.claim.is_some().then(|| Record::Zygote(self.state())));
        for record in &mut records {
            match record {
                Record::Run(run) => redact(&mut run.reasons),
                Record::Zygote(zygote) => redact(&mut zygote.reasons),
            }
        }
        // Someone may be deleting the runtime directory, which a new file in it would prevent.
        let may_create = self.claim.as_ref().is_some_and(|claim| claim.is_intact());
        let program =
            self.reporting.program.get_or_insert_with(|| ProgramName::of(&plan.spec, &plan.directory));
        journal::append(self.directory, program, records, may_create);
        self.reporting.due = None;
    }

    fn state(&self) -> ZygoteRecord {
        let mut reasons: Vec<_> = self.warm.obstacle().into_iter().collect();
        reasons.extend(self.end.as_ref().and_then(super::End::trouble));
        reasons.extend(self.unused_image().map(|reason| format!("its image is not used: {reason}")));
        for status in [self.templates.image_status(), self.warm.image_status()] {
            if let Some(ImageStatus::Unsaved { reason }) = status {
                reasons.push(format!("it is not saved to disk: {reason}"));
            }
        }
        reasons.dedup();
        let shelf = Shelf::of(self.requirements, &self.requirements.surroundings());
        ZygoteRecord {
            pid: Pid::own(),
            started: self.reporting.started,
            directory: self.requirements.plan.directory.to_string_lossy().into(),
            memory_bytes: self.accounting.memory_bytes(),
            background_millis: self.background_time().as_millis() as u64,
            images: shelf.ok().map(|shelf| shelf.start_of_paths().to_string_lossy().into()),
            activity: self.warm.activity().or_else(|| self.templates.activity()),
            reasons,
        }
    }

    /// That of this process and of all its children but the workers of runs.
    fn background_time(&self) -> Duration {
        let children = procfs::read_or_empty("self", &format!("task/{}/children", Pid::own()));
        let living = children.split_whitespace().filter_map(|pid| pid.parse().ok()).map(Pid::from_raw);
        let ticks: u64 = living
            .filter(|&child| !self.runs.has_worker(child))
            .flat_map(procfs::stat)
            .map(|it| it.utime + it.stime + it.cutime.unsigned_abs() + it.cstime.unsigned_abs())
            .sum();
        let ended = self.reporting.of_children.saturating_sub(self.reporting.of_workers);
        // The kernel counts in hundredths of a second.
        processor_time(UsageWho::RUSAGE_SELF) + ended + Duration::from_millis(ticks * 10)
    }
}
