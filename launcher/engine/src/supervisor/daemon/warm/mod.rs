//! A daemon's warm template, and which runs it serves. [`life`] decides when another is built.

mod attempt;
mod building;
mod candidates;
mod fit;
mod learner;
mod life;
mod order;
mod refusals;
mod taking;
pub mod trial;

use std::os::fd::BorrowedFd;

use building::Build;
use candidates::Candidates;
use fit::Fit;
use learner::Learner;
use life::{Event, Length, Life, Service, Work};
use order::Order;
use os::Pid;
use os::poll::{Deadline, Readable, earliest};
use os::process::WaitStatus;
use refusals::Refusals;

use super::callers::Connection;
use super::queue::Queue;
use super::runs::{Report, Runs};
use super::succession::{Loss, Succession};
use crate::image::shelf::Kind;
use crate::recipe::Recipe;
use crate::spec::{Plan, Requirements};
use crate::store::journal::{Activity, BuildRecord};
use crate::store::runtime_dir::RuntimeDir;
use crate::supervisor::template_handle::TemplateHandle;
use crate::wire::protocol::{RunRequest, WorkerEvent};
use crate::wire::status::{ImageStatus, WarmState, WarmStatus};
use crate::wire::warm::Surroundings;

const SHORT_LIVED: &str = "CI is set, so nothing is rehearsed in the background";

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

    /// `None` unless the program is a build tool.
    fn build_record(&self) -> Option<BuildRecord> {
        let recipe = self.recipes.iter().rfind(|recipe| recipe.description.learn.is_some())?;
        let obstacle = match () {
            _ if !self.run.allows_learning() => Some("LAUNCHER_LEARN is 0"),
            _ if self.run.cache.is_none() => {
                Some("none of LAUNCHER_CACHE_DIR, XDG_CACHE_HOME and HOME is set")
            }
            _ => (!self.may_rehearse).then_some(SHORT_LIVED),
        };
        let (lessons, obstacle) = (self.order(recipe).lessons(), obstacle.map(String::from));
        Some(BuildRecord { recipe: recipe.name.clone(), lessons, obstacle, loaders: Vec::new() })
    }
}

pub struct Warm<'a> {
    plan: &'a Plan,
    directory: &'a RuntimeDir,
    life: Life,
    succession: Succession<'a, Build>,
    /// What is being rehearsed, or is about to be.
    order: Option<Order>,
    candidates: Candidates<'a>,
    refusals: Refusals<'a>,
    learner: Learner<'a>,
    last_asked: Option<Asked>,
    /// Clients whose run will be warm, and which wait for a spare.
    waiting: Queue,
    has_new_template: bool,
    /// Why the budget has no room for a warm template, if that is so.
    pub no_room: Option<String>,
    runs: u64,
}

impl<'a> Warm<'a> {
    pub fn new(requirements: &'a Requirements, directory: &'a RuntimeDir) -> Self {
        let plan = &requirements.plan;
        Self {
            plan,
            life: Life::default(),
            succession: Succession::new(requirements),
            order: None,
            candidates: Candidates::new(plan),
            refusals: Refusals::new(directory, &requirements.key),
            learner: Learner::new(plan),
            directory,
            last_asked: None,
            waiting: Queue::default(),
            has_new_template: false,
            no_room: None,
            runs: 0,
        }
    }

    pub fn template(&self) -> Option<&TemplateHandle> {
        self.succession.template()
    }

    /// True once for each template that serves, whether it was rehearsed or restored.
    pub fn has_new_template(&mut self) -> bool {
        std::mem::take(&mut self.has_new_template)
    }

    /// The template that is being rehearsed or checked.
    pub fn rehearsal(&self) -> Option<&TemplateHandle> {
        self.succession.next.as_ref().map(|build| &build.attempt.template)
    }

    /// Whether the latest run had `--prepare`.
    pub fn is_being_prepared(&self) -> bool {
        self.last_asked.as_ref().is_some_and(|asked| asked.prepares)
    }

    pub fn abandon_rehearsal(&mut self) {
        self.learner.stop();
        self.handle(Event::RehearsalLost);
    }

    /// Has the spares give up most of their pages, so that the template itself may fit into the budget.
    pub fn economize(&mut self, runs: &mut Runs) {
        tracing::info!("the warm spares hold fewer pages, to stay within the budget");
        self.succession.serving.iter_mut().for_each(|build| build.attempt.template.spares.economize());
        self.dispatch(runs);
    }

    /// Gives up the warm templates for as long as `no_room` is set.
    pub fn give_way(&mut self, reason: String, exact: &mut Queue) {
        tracing::info!("dropping the warm template: {reason}");
        self.discard(exact);
        self.succession.allow_image_again();
        self.no_room = Some(reason);
    }

    pub fn is_busy(&self) -> bool {
        self.has_waiting() || self.work().is_some() || self.succession.saver.is_busy()
    }

    /// Whether a warm template serves, or is on its way.
    pub fn is_in_use(&self) -> bool {
        self.life.service != Service::None || self.work().is_some()
    }

    /// `None` if there is nothing to do.
    fn work(&self) -> Option<WarmState> {
        match self.rehearsal() {
            Some(template) if template.is_frozen() => Some(WarmState::Checking),
            _ => (self.life.work.is_ordered() || self.learner.is_busy()).then_some(WarmState::Building),
        }
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// `None` if there is no warm template.
    pub fn has_image(&self) -> Option<bool> {
        self.template().map(|_| self.succession.saver.has_image())
    }

    pub fn unused_image(&self) -> Option<&str> {
        self.succession.unused_image.as_deref()
    }

    pub fn image_status(&self) -> Option<ImageStatus> {
        let is_settled = matches!(self.life.service, Service::Settled | Service::Restored);
        self.succession.saver.status.clone().filter(|_| is_settled)
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let checker = self.succession.next.as_ref().and_then(|build| build.attempt.checker_descriptor());
        self.succession.descriptors().chain(checker).chain(self.learner.descriptor())
    }

    pub fn deadline(&self) -> Deadline {
        earliest([self.waiting.deadline(), self.succession.deadline()])
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        self.succession.on_readable(readable);
        self.succession.next.iter_mut().for_each(|build| build.attempt.read_checker(readable));
        if self.learner.on_readable(readable) {
            self.handle(Event::SamplesChanged);
        }
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.succession.on_child(child, status);
    }

    /// Returns the report if it is not from a warm worker.
    pub fn on_report(&mut self, report: Report) -> Option<Report> {
        let Some(build) =
            self.succession.serving.as_mut().filter(|it| it.attempt.template.pid == report.template)
        else {
            return Some(report);
        };
        match report.event {
            WorkerEvent::Touched(pages) => build.attempt.template.spares.note_survey(pages),
            WorkerEvent::ColdLoaders(loaders) => self.learner.note_cold_loaders(report.caller, &loaders),
            _ => {}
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
        let outcome = match &request.surroundings {
            Some(run) => self.consider(&mut client, &request, run, has_exact),
            None => Err((!self.plan.runs_code_early()).then(|| "--warm was not given".into())),
        };
        client.not_warm = outcome.clone().err().flatten();
        if outcome.is_ok() { &mut self.waiting } else { exact }.push(client, request);
    }

    /// Fails unless the run can be warm, with the reason if it is a kind of run that could be.
    fn consider(
        &mut self,
        client: &mut Connection,
        request: &RunRequest,
        run: &Surroundings,
        has_exact: bool,
    ) -> Result<(), Option<String>> {
        let recipes;
        (recipes, client.forks_java) = self.candidates.for_run(run);
        if recipes.is_empty() {
            let is_users_own = self.plan.spec.is_child || client.forks_java;
            let reason = if run.per_run.agents.is_empty() {
                "no recipe matches it"
            } else {
                "a run with an agent is never rehearsed"
            };
            return Err((!is_users_own).then(|| reason.into()));
        }
        let may_rehearse = request.waits_for_boot || !run.is_short_lived();
        let asked = self.last_asked.insert(Asked {
            run: run.clone(),
            recipes,
            may_rehearse,
            prepares: request.prepares,
        });
        client.build = asked.build_record();
        if let Some(reason) = &self.no_room {
            return Err(Some(reason.clone()));
        }
        self.look_for_image(run, request.prepares);
        // A run that is sent away to start its own JVM could still be downloading what a sample needs.
        let is_served = has_exact || request.waits_for_boot || self.template().is_some();
        self.last_asked.iter_mut().for_each(|asked| asked.may_rehearse &= is_served);
        match self.consider_run(client.pid()) {
            Ok(()) => Ok(()),
            Err(None) if !may_rehearse => Err(Some(SHORT_LIVED.into())),
            Err(None) if self.work().is_some() => Err(Some("its rehearsal is not finished".into())),
            Err(None) => Err(Some(
                "its rehearsal is postponed, since the last one was lost or soon out of date".into(),
            )),
            reason => reason,
        }
    }

    fn look_for_image(&mut self, run: &Surroundings, prepares: bool) {
        if prepares && !self.succession.is_saved_for(run, Kind::Warm) {
            self.handle(Event::ImageMissing);
        }
        if self.life.service == Service::None && !self.life.work.is_ordered() {
            self.restore();
        }
    }

    /// Fails unless the latest run can be warm, with the reason unless a template is all that is missing. This may start
    /// a rehearsal for later runs.
    fn consider_run(&mut self, caller: Pid) -> Result<(), Option<String>> {
        let Some(asked @ Asked { run, recipes, may_rehearse, prepares }) = &self.last_asked else {
            return Err(None);
        };
        let best = self.refusals.best(recipes).ok_or_else(|| self.obstacle())?;
        if let Some(argument) = best.exact_argument(&run.arguments) {
            tracing::info!("not warm: the recipe has runs with {argument:?} served exactly");
            return Err(Some(format!("runs with {argument:?} are served exactly")));
        }
        if *may_rehearse {
            self.learner.note(&asked.order(best), caller);
        }
        let serving = self.succession.serving.as_ref();
        let fit = serving.map(|build| match recipes.iter().any(|it| it.text == build.order.recipe.text) {
            true => Fit::of(&build.attempt, run),
            false => Fit::Differs("its recipe".into()),
        });
        let outcome = match &fit {
            Some(Fit::Serves) => Ok(()),
            Some(Fit::Unsuited(reason)) => Err(Some(reason.clone())),
            Some(Fit::Differs(part)) => Err(Some(format!("the run differs from the rehearsal in {part}"))),
            None => Err(None),
        };
        if let Err(Some(reason)) = &outcome {
            tracing::info!("not warm: {reason}");
        }
        let latest = self.order.as_ref().or(serving.map(|build| &build.order)).map(|order| &order.recipe);
        self.handle(Event::Run {
            differs: matches!(fit, Some(Fit::Differs(_))),
            has_new_recipe: latest.is_some_and(|old| old.text != best.text && old.shares_wrapper_with(best)),
            may_rehearse: *may_rehearse,
            prepares: *prepares,
        });
        outcome
    }

    /// Moves the building on, and starts the runs that wait. Those that cannot be warm after all go to `exact`.
    pub fn on_turn(&mut self, runs: &mut Runs, exact: &mut Queue) {
        match self.succession.check() {
            Ok(()) => self.dispatch(runs),
            Err(Loss::BadImage) => {
                self.handle(Event::ImageFailed { can_rehearse: self.order_for_run().is_some() })
            }
            Err(Loss::Failed(failure)) => {
                tracing::info!("the warm template was lost: {failure}");
                self.succession.allow_image_again();
                self.handle(Event::TemplateLost);
            }
        }
        let has_waiting = !self.waiting.is_empty() || !exact.is_empty();
        // The runs that wait were found to suit one template, and may not suit its successor.
        if self.build(runs, has_waiting) || self.template().is_none() {
            self.waiting.move_to(exact);
            self.dispatch(runs);
        }
        self.waiting.send_heartbeat();
    }

    fn dispatch(&mut self, runs: &mut Runs) {
        let Some(build) = &mut self.succession.serving else { return };
        match self.waiting.dispatch(&mut build.attempt.template, runs) {
            Ok(started) => (self.runs, build.runs) = (self.runs + started, build.runs + started),
            Err(change) => {
                tracing::info!("not warm: {change}");
                let runs = build.runs;
                // The file may have been replaced by an equal one.
                self.succession.allow_image_again();
                let is_awaited = self.order_for_run().is_some_and(|order| order.is_awaited);
                self.handle(Event::Outdated { runs, is_awaited });
            }
        }
    }

    /// Kills the warm templates, and moves the clients that wait for one to `exact`.
    pub fn discard(&mut self, exact: &mut Queue) {
        self.learner.stop();
        self.succession.discard();
        self.handle(Event::Discarded);
        self.waiting.move_to(exact);
    }

    /// Why there is no warm template, if that will stay so.
    pub fn obstacle(&self) -> Option<String> {
        let refusal = self.last_asked.as_ref().and_then(|asked| self.refusals.of(asked.recipes.first()?));
        refusal.map(|reason| format!("its rehearsal was refused: {reason}")).or_else(|| self.no_room.clone())
    }

    pub fn activity(&self) -> Option<Activity> {
        let (what, percent) = match self.rehearsal() {
            Some(template) if template.is_frozen() => {
                ("comparing rehearsed runs with a new JVM's".into(), None)
            }
            Some(template) => {
                let is_brief = self.life.work == Work::Rehearsing(Length::Brief);
                let kind =
                    if is_brief { "rehearsing briefly, before a longer rehearsal" } else { "rehearsing" };
                let pause = match template.time_paused().as_secs() {
                    0 => String::new(),
                    seconds => format!(" (paused for {seconds} s so far, while the machine was busy)"),
                };
                (format!("{kind}{pause}"), Some(template.progress))
            }
            None if self.learner.is_busy() => (
                format!(
                    "learning from builds by repeating them in a sandbox, {} to go",
                    self.learner.tasks()
                ),
                None,
            ),
            None if self.life.work.is_ordered() => ("about to rehearse".into(), Some(0)),
            None if self.succession.saver.is_busy() => ("saving the rehearsed JVM to disk".into(), None),
            None => return None,
        };
        Some(Activity { what, percent })
    }

    pub fn status(&self) -> Option<WarmStatus> {
        let first = self.last_asked.as_ref()?.recipes.first()?;
        let (reason, serving) = (self.refusals.of(first), self.succession.serving.as_ref());
        let in_use = self.order.as_ref().or(serving.map(|build| &build.order));
        let at_rest = match serving {
            Some(_) if self.succession.saver.is_busy() => WarmState::Checking,
            Some(_) => WarmState::Ready,
            None if reason.is_some() || self.no_room.is_some() => WarmState::Refused,
            None => WarmState::Outdated,
        };
        Some(WarmStatus {
            recipe: in_use.map_or(first, |order| &order.recipe).name.clone(),
            state: self.work().unwrap_or(at_rest),
            runs: self.runs,
            reason,
            no_room: self.no_room.clone(),
            pids: self.succession.templates().flat_map(TemplateHandle::pids).collect(),
        })
    }
}
