//! Decides which runs a warm template serves, and when to build one.

use std::os::fd::BorrowedFd;

use anyhow::Result;
use os::Pid;
use os::file_stamps::FileStamps;
use os::poll::{Deadline, Readable};
use os::process::WaitStatus;
use os::terminal::Terminals;
use os::words::{self, Word};

use super::callers::Connection;
use super::queue::Queue;
use super::runs::{Report, Runs};
use super::templates::SPARES;
use super::warm_attempt::Attempt;
use crate::recipe::scratch::Scratch;
use crate::recipe::{Recipe, library};
use crate::spec::{Plan, Rehearsal, Requirements};
use crate::store::runtime_dir::{RuntimeDir, SCRATCH};
use crate::store::verdict::Verdict;
use crate::supervisor::event_loop::earliest;
use crate::supervisor::template_handle::{Failure, TemplateHandle};
use crate::template::NEEDS_TERMINALS;
use crate::wire::protocol::{RunRequest, WorkerEvent};
use crate::wire::status::{WarmState, WarmStatus};
use crate::wire::warm::Surroundings;

/// This many runs in a row must miss a template before it is built again. The number doubles each time,
/// so that a variable which never stays the same costs only a few rehearsals.
const FIRST_PATIENCE: u32 = 1;

/// The recipes for this zygote's main class, the user's first.
struct Candidates {
    folder: Option<Word>,
    stamps: FileStamps,
    recipes: Vec<Recipe>,
}

pub struct Warm<'a> {
    requirements: &'a Requirements,
    directory: &'a RuntimeDir,
    name: String,
    main_class: Option<String>,
    candidates: Option<Candidates>,
    attempt: Option<Attempt>,
    /// The last recipe that was tried, and its refusal if it had one.
    last_tried: Option<(String, Option<Verdict>)>,
    /// Clients whose run will be warm, and which wait for a spare.
    waiting: Queue,
    misses: u32,
    patience: u32,
    runs: u64,
}

impl<'a> Warm<'a> {
    pub fn new(requirements: &'a Requirements, directory: &'a RuntimeDir, name: &str) -> Self {
        Self {
            requirements,
            directory,
            name: name.into(),
            main_class: requirements.plan.spec.invocation.main_class(&requirements.plan.directory),
            candidates: None,
            attempt: None,
            last_tried: None,
            waiting: Queue::default(),
            misses: 0,
            patience: FIRST_PATIENCE,
            runs: 0,
        }
    }

    fn plan(&self) -> &'a Plan {
        &self.requirements.plan
    }

    pub fn template(&self) -> Option<&TemplateHandle> {
        self.attempt.as_ref().map(|attempt| &attempt.template)
    }

    fn ready(&self) -> Option<&Attempt> {
        self.attempt.as_ref().filter(|attempt| attempt.state() == WarmState::Ready)
    }

    pub fn is_busy(&self) -> bool {
        !self.waiting.is_empty() || (self.attempt.is_some() && self.ready().is_none())
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.attempt.iter().flat_map(Attempt::descriptors)
    }

    pub fn deadline(&self) -> Deadline {
        earliest([self.waiting.deadline(), self.template().and_then(TemplateHandle::deadline)])
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        self.attempt.iter_mut().for_each(|attempt| attempt.on_readable(readable));
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.attempt.iter_mut().for_each(|attempt| attempt.on_child(child, status));
    }

    /// Returns the report if it is not from a warm worker.
    pub fn on_report(&mut self, report: Report) -> Option<Report> {
        let Some(attempt) = self.attempt.as_mut().filter(|attempt| attempt.template.pid == report.template)
        else {
            return Some(report);
        };
        if let WorkerEvent::Touched(pages) = report.event {
            attempt.template.spares.note_survey(pages);
        }
        None
    }

    /// Takes the client if its run can be warm, and otherwise puts it into the `exact` queue.
    pub fn on_run_request(&mut self, client: Connection, request: RunRequest, exact: &mut Queue) {
        let is_warm = request.surroundings.as_ref().is_some_and(|run| self.consider(run));
        if is_warm { &mut self.waiting } else { exact }.push(client, request);
    }

    /// Whether the run can be warm. If not, this may start a rehearsal for the next.
    fn consider(&mut self, run: &Surroundings) -> bool {
        let Some(recipe) = self.recipe_for(run) else { return false };
        if let Some(argument) = recipe.exact_argument(&run.arguments) {
            tracing::info!("not warm: the recipe has runs with {argument:?} served exactly");
            return false;
        }
        if let Some(attempt) = &self.attempt {
            let (rehearsed, assumptions) = (&attempt.rehearsal, &attempt.template.assumptions);
            let is_same_recipe = rehearsed.recipe.text == recipe.text;
            if is_same_recipe && attempt.state() != WarmState::Ready {
                return false;
            }
            let has_other_options = recipe.fixed_options(&run.arguments)
                != recipe.fixed_options(&rehearsed.surroundings.arguments);
            let difference = match is_same_recipe {
                true if has_other_options => Some("an option that only a first run applies".into()),
                true => assumptions.first_difference(&rehearsed.surroundings, run),
                false => Some("its recipe".into()),
            };
            let Some(difference) = difference else {
                self.misses = 0;
                let unexpected = assumptions.first_unexpected_file(run);
                unexpected
                    .iter()
                    .for_each(|file| tracing::info!("not warm: the program would not notice {file}"));
                return unexpected.is_none();
            };
            tracing::info!("not warm: the run differs from the rehearsal in {difference}");
            let is_edited = !is_same_recipe
                && rehearsed.recipe.suits(self.main_class.as_deref().unwrap_or_default(), &run.arguments);
            self.misses += 1;
            if self.misses <= self.patience && !is_edited {
                return false;
            }
            self.patience = self.patience.saturating_mul(2);
        }
        self.start(recipe, run.clone(), Terminals::NONE, Vec::new());
        false
    }

    fn recipe_for(&mut self, run: &Surroundings) -> Option<Recipe> {
        let main_class = self.main_class.as_ref()?;
        let is_current =
            |known: &Candidates| known.folder == run.recipes && known.stamps.first_change().is_none();
        if !self.candidates.as_ref().is_some_and(is_current) {
            let mut stamps = FileStamps::default();
            let users =
                run.recipes.iter().flat_map(|folder| library::users(words::path(folder), &mut stamps));
            let readable = users.chain(library::bundled()).filter_map(|entry| {
                entry
                    .recipe
                    .inspect_err(|_| {
                        tracing::warn!("the recipe {:?} is unreadable; see --recipes", entry.name)
                    })
                    .ok()
            });
            let recipes =
                readable.filter(|recipe| recipe.description.main_classes.contains(main_class)).collect();
            self.candidates = Some(Candidates { folder: run.recipes.clone(), stamps, recipes });
        }
        self.candidates
            .as_ref()?
            .recipes
            .iter()
            .find(|recipe| recipe.suits(main_class, &run.arguments))
            .cloned()
    }

    fn start(&mut self, recipe: Recipe, run: Surroundings, terminals: Terminals, jdk_warnings: Vec<u8>) {
        let known = self
            .last_tried
            .take()
            .and_then(|(_, refusal)| refusal)
            .or_else(|| Verdict::read(self.directory, &self.name));
        let refusal = known.filter(|verdict| verdict.refuses(&recipe, &self.requirements.key));
        let is_refused = refusal.is_some();
        self.last_tried = Some((recipe.name.clone(), refusal));
        if is_refused {
            return;
        }
        (self.attempt, self.misses) = (None, 0);
        tracing::info!("rehearsing the recipe {:?}", recipe.name);
        let begin = || -> Result<Attempt> {
            let scratch = Scratch::create(&self.directory.file(&self.name, SCRATCH))?;
            Attempt::start(
                self.plan(),
                Rehearsal { jdk_warnings, ..Rehearsal::new(recipe, run, &scratch.root) },
                scratch,
                terminals,
            )
        };
        self.attempt = begin().inspect_err(|error| tracing::warn!("cannot rehearse: {error:#}")).ok();
    }

    /// Moves the attempt on, and starts the runs that wait. Those that cannot be warm after all go to `exact`.
    pub fn on_turn(&mut self, runs: &mut Runs, exact: &mut Queue) {
        if let Some(Err(failure)) = self.attempt.as_mut().map(|attempt| attempt.on_turn(runs)) {
            self.on_failure(&failure);
        }
        self.dispatch(runs);
        while self.ready().is_none()
            && let Some((client, request)) = self.waiting.pop()
        {
            exact.push(client, request);
        }
        self.waiting.send_heartbeat();
    }

    fn on_failure(&mut self, failure: &Failure) {
        let Some(mut attempt) = self.attempt.take() else { return };
        let (rehearsal, mut inputs) =
            (attempt.rehearsal.clone(), std::mem::take(&mut attempt.template.inputs));
        let jdk_warnings = std::mem::take(&mut attempt.template.jdk_warnings);
        drop(attempt);
        match failure {
            Failure::Refused(reason) if reason == NEEDS_TERMINALS => {
                let terminals = rehearsal.surroundings.terminals;
                self.start(rehearsal.recipe, rehearsal.surroundings, terminals, jdk_warnings);
            }
            Failure::Lost(reason) => tracing::info!("the warm template was lost: {reason}"),
            // The reason may quote the environment, which stays out of the log.
            _ => {
                tracing::info!("the recipe {:?} is refused; see --recipes", rehearsal.recipe.name);
                inputs.forget_changed();
                let verdict =
                    Verdict::refusal(&rehearsal.recipe, &self.requirements.key, inputs, failure.to_string());
                verdict.write(self.directory, &self.name);
                self.last_tried = Some((rehearsal.recipe.name, Some(verdict)));
            }
        }
    }

    fn dispatch(&mut self, runs: &mut Runs) {
        let Some(attempt) = self.attempt.as_mut().filter(|attempt| attempt.state() == WarmState::Ready)
        else {
            return;
        };
        if !std::mem::replace(&mut attempt.is_announced, true) {
            tracing::info!("the recipe {:?} has passed its check", attempt.rehearsal.recipe.name);
            Verdict::pass(&attempt.rehearsal.recipe, &self.requirements.key)
                .write(self.directory, &self.name);
        }
        let template = &mut attempt.template;
        let can_start = template.spares.has_ready() && !self.waiting.is_empty();
        if let Some(changed) = can_start.then(|| template.inputs.first_change()).flatten() {
            tracing::info!("not warm: {} has changed", changed.display());
            self.attempt = None;
            return;
        }
        while template.spares.has_ready()
            && let Some((client, request)) = self.waiting.pop()
            && let Some(spare) = template.spares.take()
        {
            runs.start(spare, template.pid, client, request, true);
            self.runs += 1;
        }
        let can_wait = runs.live() > 0 && template.spares.has_ready();
        template.keep_spares(if can_wait { 1 } else { SPARES + self.waiting.len() });
    }

    /// Kills the warm template, and moves the clients that wait for it to `exact`.
    pub fn discard(&mut self, exact: &mut Queue) {
        self.attempt = None;
        while let Some((client, request)) = self.waiting.pop() {
            exact.push(client, request);
        }
        self.waiting = Queue::default();
    }

    pub fn status(&self) -> Option<WarmStatus> {
        let (recipe, refusal) = self.last_tried.as_ref()?;
        let without_template = if refusal.is_some() { WarmState::Refused } else { WarmState::Outdated };
        Some(WarmStatus {
            recipe: recipe.clone(),
            state: self.attempt.as_ref().map_or(without_template, Attempt::state),
            runs: self.runs,
            pids: self.template().map(TemplateHandle::pids).unwrap_or_default(),
        })
    }
}
