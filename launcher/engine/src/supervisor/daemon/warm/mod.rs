//! A daemon's warm template: which runs it serves, and when another is built.

mod attempt;
mod builder;
mod candidates;
mod fit;
mod images;
mod learner;
mod order;
pub mod trial;

use std::os::fd::BorrowedFd;

use builder::{Build, Builder};
use candidates::Candidates;
use fit::Fit;
use images::Images;
use order::Order;
use os::Pid;
use os::poll::{Deadline, Readable};
use os::process::WaitStatus;

use super::callers::Connection;
use super::queue::Queue;
use super::runs::{Report, Runs};
use crate::image::shelf;
use crate::recipe::Recipe;
use crate::spec::Requirements;
use crate::store::runtime_dir::RuntimeDir;
use crate::supervisor::event_loop::earliest;
use crate::supervisor::template_handle::{Failure, TemplateHandle};
use crate::wire::protocol::{RunRequest, WorkerEvent};
use crate::wire::status::{ImageStatus, WarmState, WarmStatus};
use crate::wire::warm::Surroundings;

/// This many runs in a row must miss a template before it is built again. The number doubles each time,
/// so that a variable or a file that never stays the same costs only a few rehearsals.
const FIRST_PATIENCE: u32 = 1;
/// A template that is outdated before it has served this many runs was not worth its rehearsal.
const FEWEST_RUNS: u64 = 3;

/// A run whose program has recipes.
struct Asked {
    run: Surroundings,
    /// Best first.
    recipes: Vec<Recipe>,
    may_rehearse: bool,
    prepares: bool,
}

impl Asked {
    fn order(&self, recipe: &Recipe) -> Order {
        Order { is_awaited: self.prepares, ..Order::new(recipe.clone(), self.run.clone()) }
    }
}

pub struct Warm<'a> {
    candidates: Candidates<'a>,
    /// It comes before the builder, which holds its scratch directory.
    serving: Option<Build>,
    /// The last one that [`Self::has_new_template`] saw.
    announced: Option<Pid>,
    builder: Builder<'a>,
    images: Images<'a>,
    last_asked: Option<Asked>,
    /// Clients whose run will be warm, and which wait for a spare.
    waiting: Queue,
    misses: u32,
    patience: u32,
    /// How many templates in a row were outdated too soon, or were lost before they served.
    wasted: u32,
    /// Why the budget has no room for a warm template, if that is so.
    pub no_room: Option<String>,
    runs: u64,
}

impl<'a> Warm<'a> {
    pub fn new(requirements: &'a Requirements, directory: &'a RuntimeDir, name: &str) -> Self {
        Self {
            candidates: Candidates::new(&requirements.plan),
            serving: None,
            announced: None,
            builder: Builder::new(requirements, directory, name),
            images: Images::new(requirements),
            last_asked: None,
            waiting: Queue::default(),
            misses: 0,
            patience: FIRST_PATIENCE,
            wasted: 0,
            no_room: None,
            runs: 0,
        }
    }

    pub fn template(&self) -> Option<&TemplateHandle> {
        self.serving.as_ref().map(|build| &build.attempt.template)
    }

    /// True once for each template that serves, whether it was rehearsed or restored.
    pub fn has_new_template(&mut self) -> bool {
        let pid = self.template().map(|template| template.pid);
        std::mem::replace(&mut self.announced, pid) != pid && pid.is_some()
    }

    /// The template that is being rehearsed or checked.
    pub fn rehearsal(&self) -> Option<&TemplateHandle> {
        self.builder.attempt().map(|attempt| &attempt.template)
    }

    /// Whether the latest run had `--prepare`.
    pub fn is_being_prepared(&self) -> bool {
        self.last_asked.as_ref().is_some_and(|asked| asked.prepares)
    }

    pub fn abandon_rehearsal(&mut self) {
        self.builder.stop();
        self.wasted += 1;
    }

    /// Has the spares give up most of their pages, so that the template itself may fit into the budget.
    pub fn economize(&mut self, runs: &mut Runs) {
        tracing::info!("the warm spares hold fewer pages, to stay within the budget");
        self.serving.iter_mut().for_each(|build| build.attempt.template.spares.economize());
        self.dispatch(runs);
    }

    /// Gives up the warm templates for as long as `no_room` is set.
    pub fn give_way(&mut self, reason: String, exact: &mut Queue) {
        tracing::info!("dropping the warm template: {reason}");
        self.discard(exact);
        self.images.allow_again();
        self.no_room = Some(reason);
    }

    pub fn is_busy(&self) -> bool {
        self.has_waiting() || self.builder.state().is_some() || self.images.saver.is_busy()
    }

    /// Whether a warm template serves, or is on its way.
    pub fn is_in_use(&self) -> bool {
        self.serving.is_some() || self.builder.state().is_some()
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// `None` if there is no warm template.
    pub fn has_image(&self) -> Option<bool> {
        self.serving.as_ref().map(|_| self.images.saver.has_image())
    }

    pub fn image_status(&self) -> Option<ImageStatus> {
        self.serving.as_ref().filter(|build| build.is_settled).and(self.images.saver.status.clone())
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.template().into_iter().flat_map(TemplateHandle::descriptors).chain(self.builder.descriptors())
    }

    pub fn deadline(&self) -> Deadline {
        earliest([
            self.waiting.deadline(),
            self.builder.deadline(),
            self.template().and_then(TemplateHandle::deadline),
        ])
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        self.serving.iter_mut().for_each(|build| build.attempt.on_readable(readable));
        self.builder.on_readable(readable);
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.serving.iter_mut().for_each(|build| build.attempt.on_child(child, status));
        self.builder.on_child(child, status, self.serving.as_ref());
        self.images.saver.on_child(child, status);
    }

    /// Returns the report if it is not from a warm worker.
    pub fn on_report(&mut self, report: Report) -> Option<Report> {
        let Some(build) = self.serving.as_mut().filter(|build| build.attempt.template.pid == report.template)
        else {
            return Some(report);
        };
        if let WorkerEvent::Touched(pages) = report.event {
            build.attempt.template.spares.note_survey(pages);
        }
        None
    }

    /// Takes the client if its run can be warm, and otherwise puts it into the `exact` queue.
    pub fn on_run_request(
        &mut self,
        mut client: Connection,
        request: RunRequest,
        has_exact: bool,
        exact: &mut Queue,
    ) {
        let mut is_warm = false;
        if let Some(run) = &request.surroundings {
            let recipes = self.candidates.recipes_for(run);
            client.forks_java = self.candidates.forks_java(run);
            if !recipes.is_empty() {
                let (run, prepares) = (run.clone(), request.prepares);
                let mut asked = Asked {
                    may_rehearse: request.waits_for_boot || !run.is_short_lived(),
                    run,
                    recipes,
                    prepares,
                };
                if self.no_room.is_none() {
                    self.look_for_image(&asked);
                    // A run that is sent away to start its own JVM could still be downloading what a sample needs.
                    asked.may_rehearse &= has_exact || request.waits_for_boot || self.serving.is_some();
                    is_warm = self.consider(&asked);
                }
                self.last_asked = Some(asked);
            }
        }
        if is_warm { &mut self.waiting } else { exact }.push(client, request);
    }

    fn look_for_image(&mut self, asked: &Asked) {
        if asked.prepares && !self.images.is_saved_for(&asked.run) {
            // An image is made only of a template that was rehearsed here.
            self.serving.take_if(|build| build.attempt.template.image.is_some());
            self.serving.iter_mut().for_each(|build| build.is_settled = false);
        }
        if self.serving.is_none() && self.builder.recipe().is_none() {
            self.serving = self.images.restore(&asked.run, &asked.recipes);
            let lacks_samples = |build: &&Build| {
                !self.builder.learner.samples(&build.order.recipe, &asked.run).is_empty()
                    && self.builder.has_new_samples(build)
            };
            if let Some(build) = self.serving.as_ref().filter(|_| asked.may_rehearse).filter(lacks_samples) {
                self.builder.order(asked.order(&build.order.recipe));
            }
        }
    }

    /// The first recipe that is not refused.
    fn best<'r>(builder: &mut Builder, recipes: &'r [Recipe]) -> Option<&'r Recipe> {
        recipes.iter().find(|recipe| builder.refusal_of(recipe).is_none())
    }

    /// Whether the run can be warm. This may start a rehearsal for later ones.
    fn consider(&mut self, asked: &Asked) -> bool {
        let Asked { run, recipes, may_rehearse, prepares } = asked;
        let Some(best) = Self::best(&mut self.builder, recipes) else { return false };
        if let Some(argument) = best.exact_argument(&run.arguments) {
            tracing::info!("not warm: the recipe has runs with {argument:?} served exactly");
            return false;
        }
        if *may_rehearse {
            self.builder.learner.note(best, run);
        }
        // A recipe that was edited, or replaced by a better one, is worth a rehearsal at once.
        let is_replaced = |old: &Recipe| old.text != best.text && old.shares_wrapper_with(best);
        let is_urgent = match (self.builder.recipe(), &self.serving) {
            (Some(building), _) => is_replaced(building),
            (None, Some(serving)) => is_replaced(&serving.order.recipe),
            (None, None) => self.misses + 1 >= 1 << self.wasted.saturating_sub(1).min(16),
        };
        let fit = self.serving.as_ref().map(|build| {
            match recipes.iter().any(|it| it.text == build.order.recipe.text) {
                true => Fit::of(&build.attempt, run),
                false => Fit::Differs("its recipe".into()),
            }
        });
        match &fit {
            Some(Fit::Serves) => {}
            Some(Fit::Unsuited(reason)) => tracing::info!("not warm: {reason}"),
            Some(Fit::Differs(difference)) => {
                tracing::info!("not warm: the run differs from the rehearsal in {difference}")
            }
            None => {}
        }
        let is_miss = matches!(fit, None | Some(Fit::Differs(_))) && self.builder.recipe().is_none();
        self.misses = if is_miss { self.misses + 1 } else { 0 };
        let has_waited = fit.is_some() && self.misses > self.patience;
        if *may_rehearse && (is_urgent || has_waited || (is_miss && *prepares)) {
            self.patience = self.patience.saturating_mul(1 + u32::from(has_waited));
            self.misses = 0;
            self.builder.order(asked.order(best));
        }
        matches!(fit, Some(Fit::Serves))
    }

    /// Moves the building on, and starts the runs that wait. Those that cannot be warm after all go to `exact`.
    pub fn on_turn(&mut self, runs: &mut Runs, exact: &mut Queue) {
        if let Some(Err(failure)) = self.template().map(TemplateHandle::check) {
            self.on_loss(&failure);
        }
        // These runs were found to suit the template that serves now, and may not suit its successor.
        let (before, rehearsed) =
            (self.template().map(|it| it.pid), self.builder.recipe().map(|it| it.text.clone()));
        self.dispatch(runs);
        let is_quiet = runs.is_empty() && self.waiting.is_empty() && exact.is_empty();
        self.builder.on_turn(runs, is_quiet, &mut self.serving);
        if rehearsed.is_some() && self.builder.recipe().is_none() && self.serving.is_none() {
            let mut recipes = self.last_asked.iter().flat_map(|asked| &asked.recipes);
            let tried = recipes.find(|recipe| Some(&recipe.text) == rehearsed.as_ref());
            // Without a refusal it was lost, perhaps for lack of memory, so the next try waits longer.
            self.wasted += u32::from(tried.is_some_and(|recipe| self.builder.refusal_of(recipe).is_none()));
            self.fall_back(rehearsed.as_deref());
            self.builder.on_turn(runs, is_quiet, &mut self.serving);
        }
        if before.is_none() || before != self.template().map(|it| it.pid) {
            self.waiting.move_to(exact);
            self.dispatch(runs);
        }
        if let Some((build, asked)) = self.serving.as_mut().zip(self.last_asked.as_ref())
            && !build.is_settled
            && self.builder.state().is_none()
        {
            self.images.save(build, &asked.run);
        }
        self.waiting.send_heartbeat();
    }

    fn on_loss(&mut self, failure: &Failure) {
        let Some(build) = self.serving.take() else { return };
        let template = &build.attempt.template;
        match &template.image {
            Some(image) if !(template.is_frozen() && matches!(failure, Failure::Lost(_))) => {
                shelf::discard(image, &failure.to_string());
                self.fall_back(None);
            }
            _ => {
                tracing::info!("the warm template was lost: {failure}");
                self.images.allow_again();
            }
        }
    }

    /// When one of the user's recipes is refused, the bundled one takes its place. An image that fails is made anew.
    fn fall_back(&mut self, failed: Option<&str>) {
        if let Some(asked) = self.last_asked.as_ref().filter(|asked| asked.may_rehearse)
            && let Some(next) =
                Self::best(&mut self.builder, &asked.recipes).filter(|next| Some(&*next.text) != failed)
        {
            self.builder.order(asked.order(next));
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
                // The file may have been replaced by an equal one.
                self.images.allow_again();
                if self.last_asked.as_ref().is_some_and(|asked| asked.prepares) {
                    self.fall_back(None);
                }
            }
        }
    }

    /// Kills the warm templates, and moves the clients that wait for one to `exact`.
    pub fn discard(&mut self, exact: &mut Queue) {
        self.serving = None;
        self.builder.stop();
        self.images.saver.stop();
        self.waiting.move_to(exact);
    }

    pub fn status(&mut self) -> Option<WarmStatus> {
        let recipes = &self.last_asked.as_ref()?.recipes;
        let reason = self.builder.refusal_of(recipes.first()?);
        let in_use = self.builder.recipe().or(self.serving.as_ref().map(|build| &build.order.recipe));
        let at_rest = match (&self.serving, &reason) {
            (Some(_), _) if self.images.saver.is_busy() => WarmState::Checking,
            (Some(_), _) => WarmState::Ready,
            (None, Some(_)) => WarmState::Refused,
            (None, None) if self.no_room.is_some() => WarmState::Refused,
            (None, None) => WarmState::Outdated,
        };
        let templates = self.template().into_iter().chain(self.rehearsal());
        Some(WarmStatus {
            recipe: in_use.or(recipes.first())?.name.clone(),
            state: self.builder.state().unwrap_or(at_rest),
            runs: self.runs,
            reason,
            no_room: self.no_room.clone(),
            pids: templates.flat_map(TemplateHandle::pids).collect(),
        })
    }
}
