//! Keeps track of what a zygote is worth and what it costs, and makes room for it within the budget.

use std::time::Duration;

use os::Pid;
use os::poll::{Deadline, after, has_passed};

use super::start::Urgency;
use crate::spec::Requirements;
use crate::store::budget::{self, Budget};
use crate::store::history::History;
use crate::store::profile::{Profile, Usage};
use crate::store::runtime_dir::{Claim, RuntimeDir};
use crate::supervisor::template_handle::TemplateHandle;

/// Long enough for the spares to be forked and to touch their pages.
const SETTLING_TIME: Duration = Duration::from_millis(500);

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
    is_measured: bool,
    /// The template, and the power of two of its runs, for which a measurement was last planned.
    planned_for: Option<(Pid, Option<u32>)>,
    measure_at: Deadline,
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
        let (demand, is_required) = (*History::read(directory).demand(&name), urgency == Some(Urgency::Now));
        let memory_bytes = budget.map_or(0, |budget| budget.estimate(demand.memory_bytes));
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
            is_measured: false,
            planned_for: None,
            measure_at: None,
        }
    }

    pub fn deadline(&self) -> Deadline {
        self.measure_at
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
        self.budget.map_or(Ok(()), |budget| self.fit_into(budget))
    }

    /// Publishes what has changed. Fails if the zygote has turned out too large to keep.
    pub fn on_turn(
        &mut self,
        claim: &Claim,
        template: Option<&TemplateHandle>,
        warm: Option<&TemplateHandle>,
        runs: u64,
    ) -> Result<(), String> {
        let template = template.filter(|template| template.is_frozen());
        self.has_booted |= template.is_some();
        // Spares grow as they learn which pages runs touch. Measuring is slow, so it happens ever less often.
        let newest = warm.filter(|warm| warm.is_frozen()).or(template);
        let state = newest.map(|template| (template.pid, runs.checked_ilog2()));
        if state != self.planned_for {
            self.planned_for = state;
            self.measure_at = self.measure_at.or(after(SETTLING_TIME));
        }
        let is_due = has_passed(self.measure_at);
        if is_due {
            self.measure_at = None;
        }
        let to_measure = template.zip(self.budget).filter(|_| is_due);
        if let Some((template, _)) = to_measure {
            self.usage.memory_bytes = budget::memory_of(
                warm.into_iter().chain([template]).flat_map(TemplateHandle::pids).chain([Pid::own()]),
            );
            // Whoever waited for the boot has been served by now, or has gone.
            (self.usage.is_awaited, self.is_measured, self.is_published) = (false, true, false);
        }
        if !std::mem::replace(&mut self.is_published, true) {
            self.usage.publish(claim);
        }
        to_measure.map_or(Ok(()), |(_, budget)| self.fit_into(budget.memory_only()))
    }

    fn fit_into(&self, budget: Budget) -> Result<(), String> {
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
        self.measure_at = None;
        if self.budget.is_none() || !may_write {
            return;
        }
        History::update(self.directory, |history| {
            let demand = history.demand(&self.name);
            (demand.score, demand.misses) = (self.usage.score, 0);
            demand.memory_bytes = self.is_measured.then_some(self.usage.memory_bytes).or(demand.memory_bytes);
            demand.wasted_boots = if self.usage.has_served {
                0
            } else {
                demand.wasted_boots.saturating_add(self.has_booted.into())
            };
        });
    }
}
