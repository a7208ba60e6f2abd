//! Keeps track of what a zygote is worth and what it costs, and makes room for it within the budget.

use std::time::Duration;

use os::Pid;
use os::poll::{Deadline, after, earliest, has_passed, now};

use super::start::Urgency;
use super::warm::Warm;
use crate::spec::Requirements;
use crate::store::budget::{self, Budget};
use crate::store::history::History;
use crate::store::profile::{Profile, Usage};
use crate::store::runtime_dir::{Claim, RuntimeDir};
use crate::store::verdict::WARM;
use crate::supervisor::template_handle::TemplateHandle;

/// Long enough for the spares to be forked and to touch their pages.
const SETTLING_TIME: Duration = Duration::from_millis(500);
const REHEARSAL_WATCH_INTERVAL: Duration = Duration::from_millis(200);
/// A rehearsal gives much of its heap back when it freezes, so it may grow to this many times the bound.
const REHEARSAL_ALLOWANCE: u64 = 3;
/// How often runs look whether there is room for a warm template by now. That reads every zygote's profile.
const ROOM_RECHECK_INTERVAL: Duration = Duration::from_secs(60);

/// What does not fit into the budget, and why.
pub enum Excess {
    /// The pages that the warm spares hold.
    Pages,
    Warm(String),
    Zygote(String),
}

pub struct Accounting<'a> {
    directory: &'a RuntimeDir,
    name: String,
    /// `None` for a foreground zygote, which is outside the budget.
    budget: Option<Budget>,
    /// A zygote that a run had to have stays, even if it does not fit.
    is_required: bool,
    usage: Usage,
    is_published: bool,
    has_booted: bool,
    /// The last measurement, without the warm template.
    exact_bytes: Option<u64>,
    /// The size of the zygote with a warm template that did not fit, and when to try that size again.
    oversize: Option<(u64, Deadline)>,
    has_met_shortage: bool,
    /// What a measurement was last planned for: the template, the power of two of its runs, whether they are large,
    /// and `--prepare`.
    planned_for: Option<(Pid, Option<u32>, bool, bool)>,
    measure_at: Deadline,
    watch_rehearsal_at: Deadline,
}

impl<'a> Accounting<'a> {
    /// `urgency` is `None` for a foreground zygote.
    pub fn open(
        requirements: &Requirements,
        directory: &'a RuntimeDir,
        claim: &Claim,
        urgency: Option<Urgency>,
    ) -> Self {
        let (name, budget) =
            (requirements.key.name(urgency.is_none()), urgency.map(|_| Budget::from_environment()));
        let mut history = History::read(directory);
        let (demand, is_required) = (*history.demand(&name), urgency == Some(Urgency::Now));
        let oversize = history.demand(&format!("{name}{WARM}")).memory_bytes.map(|bytes| (bytes, now()));
        let memory_bytes = budget.as_ref().map_or(0, |budget| budget.estimate(demand.memory_bytes));
        let usage = Usage { score: demand.score, memory_bytes, has_served: false, is_awaited: is_required };
        usage.publish_with_key(claim, requirements);
        Self {
            directory,
            name,
            budget,
            is_required,
            usage,
            is_published: true,
            has_booted: false,
            exact_bytes: None,
            oversize,
            has_met_shortage: false,
            planned_for: None,
            measure_at: None,
            watch_rehearsal_at: None,
        }
    }

    pub fn deadline(&self) -> Deadline {
        earliest([self.measure_at, self.watch_rehearsal_at])
    }

    /// As last measured.
    pub fn memory_bytes(&self) -> u64 {
        self.usage.memory_bytes
    }

    /// Counts this zygote as wasted, so that a key whose zygotes keep running out of memory gets fewer.
    pub fn note_shortage(&mut self) {
        self.has_met_shortage = true;
    }

    /// Why no warm template is to be built or restored, if the last one did not fit and still would not.
    /// `--prepare` builds one regardless.
    pub fn obstacle_to_warming(&mut self, prepares: bool) -> Option<String> {
        let (bytes, recheck_at) = self.oversize?;
        if prepares || has_passed(recheck_at) {
            if prepares || self.has_room_for_warm(bytes) {
                self.remember_oversize(None);
                return None;
            }
            self.oversize = Some((bytes, after(ROOM_RECHECK_INTERVAL)));
        }
        Some(self.describe_oversize(bytes))
    }

    /// A run can require a zygote, which then displaces others. It cannot require a warm one that is over the bound.
    fn has_room_for_warm(&self, bytes: u64) -> bool {
        let Some(budget) = &self.budget else { return true };
        let others = Profile::all(self.directory, Some(&self.name));
        let eviction = budget.memory_only().eviction_for(bytes, &others);
        eviction.is_justified_by(self.usage.score.current()) || (self.is_required && eviction.is_enough())
    }

    fn describe_oversize(&self, bytes: u64) -> String {
        let (needed, bound) = (bytes >> 20, self.budget.as_ref().map_or(0, Budget::most_bytes) >> 20);
        format!("it needs {needed} MiB, and all zygotes together may use {bound} MiB (LAUNCHER_MAX_MEMORY)")
    }

    /// The key's next zygote finds it too, and so does not rehearse in vain.
    fn remember_oversize(&mut self, bytes: Option<u64>) {
        self.oversize = bytes.map(|bytes| (bytes, after(ROOM_RECHECK_INTERVAL)));
        History::update(self.directory, |it| it.demand(&format!("{}{WARM}", self.name)).memory_bytes = bytes);
    }

    fn refuse_warm(&mut self, bytes: u64) -> Excess {
        self.remember_oversize(Some(bytes));
        self.watch_rehearsal_at = None;
        Excess::Warm(self.describe_oversize(bytes))
    }

    fn watch_rehearsal(&mut self, rehearsal: Option<&TemplateHandle>) -> Result<(), Excess> {
        let Some((rehearsal, budget)) = rehearsal.filter(|it| !it.is_frozen()).zip(self.budget.as_ref())
        else {
            self.watch_rehearsal_at = None;
            return Ok(());
        };
        if self.watch_rehearsal_at.is_none() || has_passed(self.watch_rehearsal_at) {
            self.watch_rehearsal_at = after(REHEARSAL_WATCH_INTERVAL);
            let bytes = budget::anonymous_memory_of(rehearsal.pid);
            if bytes / REHEARSAL_ALLOWANCE > budget.most_bytes() {
                return Err(self.refuse_warm(bytes));
            }
        }
        Ok(())
    }

    pub fn on_run_request(&mut self, waits_for_boot: bool) {
        self.usage.score.count_run();
        self.usage.is_awaited |= waits_for_boot && !self.has_booted;
        self.is_required |= waits_for_boot;
        self.is_published = false;
    }

    pub fn on_run_started(&mut self) {
        (self.usage.has_served, self.usage.is_awaited, self.is_published) = (true, false, false);
    }

    /// Evicts what a zygote of the estimated size displaces. Fails if this one should give way instead.
    pub fn make_room(&self) -> Result<(), String> {
        self.budget.as_ref().map_or(Ok(()), |budget| self.fit_into(budget))
    }

    /// Publishes what has changed. Fails if the zygote or its warm template has turned out too large to keep.
    pub fn on_turn(
        &mut self,
        claim: &Claim,
        template: Option<&TemplateHandle>,
        warm: &Warm,
        runs: u64,
    ) -> Result<(), Excess> {
        // `--prepare` is there to save an image, which may be meant for a larger machine.
        let is_prepared = warm.is_being_prepared();
        self.watch_rehearsal(warm.rehearsal().filter(|_| !is_prepared))?;
        let warm = warm.template();
        let template = template.filter(|template| template.is_frozen());
        self.has_booted |= template.is_some();
        // Spares grow as they learn which pages runs touch. Measuring is slow, so it happens ever less often.
        let newest = warm.filter(|warm| warm.is_frozen()).or(template);
        let state = newest
            .map(|it| (it.pid, runs.checked_ilog2(), it.spares.surveys.are_of_large_runs(), is_prepared));
        if newest.is_some_and(|template| template.spares.are_yet_to_be_filled()) {
            // A measurement would leave out their pages.
            self.planned_for = self.planned_for.filter(|_| self.measure_at.is_none());
            self.measure_at = None;
        } else if state != self.planned_for {
            self.planned_for = state;
            self.measure_at = self.measure_at.or(after(SETTLING_TIME));
        }
        let is_due = has_passed(self.measure_at);
        if is_due {
            self.measure_at = None;
        }
        let mut outcome = Ok(());
        if let Some((template, budget)) = template.filter(|_| is_due).zip(self.budget.clone()) {
            let exact = budget::memory_of(template.pids().into_iter().chain([Pid::own()]));
            let whole = exact + budget::memory_of(warm.into_iter().flat_map(TemplateHandle::pids));
            // Whoever waited for the boot has been served by now, or has gone.
            (self.usage.is_awaited, self.exact_bytes, self.is_published) = (false, Some(exact), false);
            let oversize = warm.filter(|_| !is_prepared && !self.has_room_for_warm(whole));
            if oversize.is_some_and(|warm| warm.spares.surveys.exceed_frugal_ones()) {
                (self.measure_at, outcome) = (after(SETTLING_TIME), Err(Excess::Pages));
            } else if oversize.is_some() {
                (self.usage.memory_bytes, outcome) = (exact, Err(self.refuse_warm(whole)));
            } else {
                self.usage.memory_bytes = whole;
                self.usage.publish(claim);
                outcome = self.fit_into(&budget.memory_only()).map_err(Excess::Zygote);
            }
        }
        if !std::mem::replace(&mut self.is_published, true) {
            self.usage.publish(claim);
        }
        outcome
    }

    fn fit_into(&self, budget: &Budget) -> Result<(), String> {
        let others = Profile::all(self.directory, Some(&self.name));
        let eviction = budget.eviction_for(self.usage.memory_bytes, &others);
        if !self.is_required && !eviction.is_justified_by(self.usage.score.current()) {
            return Err(format!("{} leaves no room for the zygote", eviction.bound));
        }
        for victim in eviction.victims {
            tracing::info!("evicting zygote {} to stay within {}", victim.pid, eviction.bound);
            [libc::SIGTERM, libc::SIGCONT].into_iter().for_each(|signal| victim.pid.signal(signal));
        }
        Ok(())
    }

    /// Leaves what it has learned about the key for the next zygote.
    pub fn close(&mut self, may_write: bool) {
        (self.measure_at, self.watch_rehearsal_at) = (None, None);
        if self.budget.is_none() || !may_write {
            return;
        }
        History::update(self.directory, |history| {
            let demand = history.demand(&self.name);
            (demand.score, demand.misses) = (self.usage.score, 0);
            demand.memory_bytes = self.exact_bytes.or(demand.memory_bytes);
            demand.wasted_boots = if self.usage.has_served && !self.has_met_shortage {
                0
            } else {
                demand.wasted_boots.saturating_add((self.has_booted || self.has_met_shortage).into())
            };
        });
    }
}
