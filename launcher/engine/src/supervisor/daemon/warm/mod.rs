//! A daemon's warm template: which runs it serves, and when another is built.

mod attempt;
mod builder;
mod candidates;
mod fit;
mod learner;
mod order;
pub mod trial;

use std::os::fd::BorrowedFd;

use builder::{Build, Builder};
use candidates::Candidates;
use fit::Fit;
use order::Order;
use os::Pid;
use os::poll::{Deadline, Readable};
use os::process::WaitStatus;

use super::callers::Connection;
use super::queue::Queue;
use super::runs::{Report, Runs};
use crate::recipe::Recipe;
use crate::spec::Requirements;
use crate::store::runtime_dir::RuntimeDir;
use crate::supervisor::event_loop::earliest;
use crate::supervisor::template_handle::TemplateHandle;
use crate::wire::protocol::{RunRequest, WorkerEvent};
use crate::wire::status::{WarmState, WarmStatus};
use crate::wire::warm::Surroundings;

/// This many runs in a row must miss a template before it is built again. The number doubles each time,
/// so that a variable or a file that never stays the same costs only a few rehearsals.
const FIRST_PATIENCE: u32 = 1;
/// A template that is outdated before it has served this many runs was not worth its rehearsal.
const FEWEST_RUNS: u64 = 3;

pub struct Warm<'a> {
    candidates: Candidates<'a>,
    /// It comes before the builder, which holds its scratch directory.
    serving: Option<Build>,
    builder: Builder<'a>,
    /// The last run that had recipes, and those recipes.
    last_asked: Option<(Surroundings, Vec<Recipe>)>,
    /// Clients whose run will be warm, and which wait for a spare.
    waiting: Queue,
    misses: u32,
    patience: u32,
    /// How many templates in a row were outdated too soon.
    wasted: u32,
    runs: u64,
}

impl<'a> Warm<'a> {
    pub fn new(requirements: &'a Requirements, directory: &'a RuntimeDir, name: &str) -> Self {
        Self {
            candidates: Candidates::new(&requirements.plan),
            serving: None,
            builder: Builder::new(requirements, directory, name),
            last_asked: None,
            waiting: Queue::default(),
            misses: 0,
            patience: FIRST_PATIENCE,
            wasted: 0,
            runs: 0,
        }
    }

    pub fn template(&self) -> Option<&TemplateHandle> {
        self.serving.as_ref().map(|build| &build.attempt.template)
    }

    pub fn is_busy(&self) -> bool {
        !self.waiting.is_empty() || self.builder.state().is_some()
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.template().into_iter().flat_map(TemplateHandle::descriptors).chain(self.builder.descriptors())
    }

    pub fn deadline(&self) -> Deadline {
        earliest([self.waiting.deadline(), self.builder.deadline(), self.template().and_then(TemplateHandle::deadline)])
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        self.serving.iter_mut().for_each(|build| build.attempt.on_readable(readable));
        self.builder.on_readable(readable);
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.serving.iter_mut().for_each(|build| build.attempt.on_child(child, status));
        self.builder.on_child(child, status, self.serving.as_ref());
    }

    /// Returns the report if it is not from a warm worker.
    pub fn on_report(&mut self, report: Report) -> Option<Report> {
        let Some(build) = self.serving.as_mut().filter(|build| build.attempt.template.pid == report.template) else {
            return Some(report);
        };
        if let WorkerEvent::Touched(pages) = report.event {
            build.attempt.template.spares.note_survey(pages);
        }
        None
    }

    /// Takes the client if its run can be warm, and otherwise puts it into the `exact` queue.
    pub fn on_run_request(&mut self, mut client: Connection, request: RunRequest, exact: &mut Queue) {
        let mut is_warm = false;
        if let Some(run) = &request.surroundings {
            let recipes = self.candidates.recipes_for(run);
            client.forks_java = recipes.iter().any(|recipe| recipe.description.forks_java);
            if !recipes.is_empty() {
                is_warm = self.consider(run, &recipes);
                self.last_asked = Some((run.clone(), recipes));
            }
        }
        if is_warm { &mut self.waiting } else { exact }.push(client, request);
    }

    /// The first recipe that is not refused.
    fn best<'r>(builder: &mut Builder, recipes: &'r [Recipe]) -> Option<&'r Recipe> {
        recipes.iter().find(|recipe| builder.refusal_of(recipe).is_none())
    }

    /// Whether the run can be warm. This may start a rehearsal for later ones.
    fn consider(&mut self, run: &Surroundings, recipes: &[Recipe]) -> bool {
        let Some(best) = Self::best(&mut self.builder, recipes) else { return false };
        if let Some(argument) = best.exact_argument(&run.arguments) {
            tracing::info!("not warm: the recipe has runs with {argument:?} served exactly");
            return false;
        }
        self.builder.learner.note(best, run);
        // A recipe that was edited, or replaced by a better one, is worth a rehearsal at once.
        let is_replaced = |old: &Recipe| old.text != best.text && old.shares_wrapper_with(best);
        let is_urgent = match (self.builder.recipe(), &self.serving) {
            (Some(building), _) => is_replaced(building),
            (None, Some(serving)) => is_replaced(&serving.order.recipe),
            (None, None) => self.misses + 1 >= 1 << self.wasted.saturating_sub(1).min(16),
        };
        let fit = self.serving.as_ref().map(|build| match recipes.iter().any(|it| it.text == build.order.recipe.text) {
            true => Fit::of(&build.attempt, run),
            false => Fit::Differs("its recipe".into()),
        });
        match &fit {
            Some(Fit::Serves) => {}
            Some(Fit::Unsuited(reason)) => tracing::info!("not warm: {reason}"),
            Some(Fit::Differs(difference)) => tracing::info!("not warm: the run differs from the rehearsal in {difference}"),
            None => {}
        }
        let is_miss = matches!(fit, None | Some(Fit::Differs(_))) && self.builder.recipe().is_none();
        self.misses = if is_miss { self.misses + 1 } else { 0 };
        let has_waited = fit.is_some() && self.misses > self.patience;
        if is_urgent || has_waited {
            self.patience = self.patience.saturating_mul(1 + u32::from(has_waited));
            self.misses = 0;
            self.builder.order(Order::new(best.clone(), run.clone()));
        }
        matches!(fit, Some(Fit::Serves))
    }

    /// Moves the building on, and starts the runs that wait. Those that cannot be warm after all go to `exact`.
    pub fn on_turn(&mut self, runs: &mut Runs, exact: &mut Queue) {
        if let Some(Err(failure)) = self.template().map(TemplateHandle::check) {
            tracing::info!("the warm template was lost: {failure}");
            self.serving = None;
        }
        // These runs were found to suit the template that serves now, and may not suit its successor.
        let (before, rehearsed) = (self.template().map(|it| it.pid), self.builder.recipe().map(|it| it.text.clone()));
        self.dispatch(runs);
        let is_quiet = runs.is_empty() && self.waiting.is_empty() && exact.is_empty();
        self.builder.on_turn(runs, is_quiet, &mut self.serving);
        if rehearsed.is_some() && self.builder.recipe().is_none() && self.serving.is_none() {
            self.fall_back(rehearsed.as_deref());
            self.builder.on_turn(runs, is_quiet, &mut self.serving);
        }
        if before.is_none() || before != self.template().map(|it| it.pid) {
            self.waiting.move_to(exact);
            self.dispatch(runs);
        }
        self.waiting.send_heartbeat();
    }

    /// When one of the user's recipes is refused, the bundled one takes its place.
    fn fall_back(&mut self, failed: Option<&str>) {
        if let Some((run, recipes)) = &self.last_asked
            && let Some(next) = Self::best(&mut self.builder, recipes).filter(|next| Some(&*next.text) != failed)
        {
            self.builder.order(Order::new(next.clone(), run.clone()));
        }
    }

    fn dispatch(&mut self, runs: &mut Runs) {
        let Some(build) = &mut self.serving else { return };
        match self.waiting.dispatch(&mut build.attempt.template, runs) {
            Ok(started) => (self.runs, build.runs) = (self.runs + started, build.runs + started),
            Err(change) => {
                tracing::info!("not warm: {change}");
                self.wasted = if build.runs < FEWEST_RUNS { self.wasted + 1 } else { 0 };
                (self.serving, self.misses) = (None, 0);
            }
        }
    }

    /// Kills the warm templates, and moves the clients that wait for one to `exact`.
    pub fn discard(&mut self, exact: &mut Queue) {
        self.serving = None;
        self.builder.stop();
        self.waiting.move_to(exact);
    }

    pub fn status(&mut self) -> Option<WarmStatus> {
        let (_, recipes) = self.last_asked.as_ref()?;
        let reason = self.builder.refusal_of(recipes.first()?);
        let in_use = self.builder.recipe().or(self.serving.as_ref().map(|build| &build.order.recipe));
        let at_rest = match (&self.serving, &reason) {
            (Some(_), _) => WarmState::Ready,
            (None, Some(_)) => WarmState::Refused,
            (None, None) => WarmState::Outdated,
        };
        let templates = self.template().into_iter().chain(self.builder.attempt().map(|attempt| &attempt.template));
        Some(WarmStatus {
            recipe: in_use.or(recipes.first())?.name.clone(),
            state: self.builder.state().unwrap_or(at_rest),
            runs: self.runs,
            reason,
            pids: templates.flat_map(TemplateHandle::pids).collect(),
        })
    }
}
