//! A daemon's warm template: when it is built, and the clients that wait for it.

mod attempt;
mod candidates;
mod fit;
pub mod trial;

use std::os::fd::BorrowedFd;
use std::path::Path;

use anyhow::Result;
use attempt::Attempt;
use candidates::Candidates;
use fit::Fit;
use os::Pid;
use os::poll::{Deadline, Readable};
use os::process::WaitStatus;
use os::terminal::Terminals;

use super::callers::Connection;
use super::queue::Queue;
use super::runs::{Report, Runs};
use crate::recipe::scratch::Scratch;
use crate::spec::{Rehearsal, Requirements};
use crate::store::runtime_dir::{RuntimeDir, SCRATCH};
use crate::store::verdict::{Subject, Verdict};
use crate::supervisor::event_loop::earliest;
use crate::supervisor::template_handle::{Failure, TemplateHandle};
use crate::template::NEEDS_TERMINALS;
use crate::wire::protocol::{RunRequest, WorkerEvent};
use crate::wire::status::{WarmState, WarmStatus};
use crate::wire::warm::Surroundings;

/// This many runs in a row must miss a template before it is built again. The number doubles each time,
/// so that a variable which never stays the same costs only a few rehearsals.
const FIRST_PATIENCE: u32 = 1;

pub struct Warm<'a> {
    requirements: &'a Requirements,
    directory: &'a RuntimeDir,
    name: String,
    candidates: Candidates<'a>,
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
            candidates: Candidates::new(&requirements.plan),
            attempt: None,
            last_tried: None,
            waiting: Queue::default(),
            misses: 0,
            patience: FIRST_PATIENCE,
            runs: 0,
        }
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
        let Some(recipe) = self.candidates.recipe_for(run) else { return false };
        if let Some(argument) = recipe.exact_argument(&run.arguments) {
            tracing::info!("not warm: the recipe has runs with {argument:?} served exactly");
            return false;
        }
        if let Some(attempt) = &self.attempt {
            let (difference, is_edited) = match Fit::of(attempt, &recipe, run) {
                Fit::NotReady => return false,
                Fit::Serves => {
                    self.misses = 0;
                    return true;
                }
                Fit::Unsuited(reason) => {
                    tracing::info!("not warm: {reason}");
                    self.misses = 0;
                    return false;
                }
                Fit::Differs(difference) => (difference, false),
                Fit::OtherRecipe => {
                    ("its recipe".into(), self.candidates.suits(&attempt.rehearsal.recipe, run))
                }
            };
            tracing::info!("not warm: the run differs from the rehearsal in {difference}");
            self.misses += 1;
            if self.misses <= self.patience && !is_edited {
                return false;
            }
            self.patience = self.patience.saturating_mul(2);
        }
        self.start(Rehearsal::new(recipe, run.clone(), Path::new("")), Terminals::NONE);
        false
    }

    /// The rehearsal gets its scratch directory here.
    fn start(&mut self, rehearsal: Rehearsal, terminals: Terminals) {
        let recipe = &rehearsal.recipe;
        let (subject, key) = (Subject::of(recipe), &self.requirements.key);
        // The refusal is also kept here, in case the runtime directory could not take it.
        let kept =
            self.last_tried.take().and_then(|(_, refusal)| refusal).filter(|it| it.refuses(subject, key));
        let refusal = kept.or_else(|| Verdict::recall_refusal(self.directory, subject, key));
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
                &self.requirements.plan,
                Rehearsal { scratch: scratch.root.clone(), ..rehearsal },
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
        if self.ready().is_none() {
            self.waiting.move_to(exact);
        }
        self.waiting.send_heartbeat();
    }

    fn on_failure(&mut self, failure: &Failure) {
        let Some(mut attempt) = self.attempt.take() else { return };
        let (mut rehearsal, mut inputs) =
            (attempt.rehearsal.clone(), std::mem::take(&mut attempt.template.inputs));
        rehearsal.jdk_warnings = std::mem::take(&mut attempt.template.jdk_warnings);
        let is_dispensable =
            |failed: &u32| rehearsal.samples().any(|(index, sample)| index != *failed && !sample.held_out);
        let (dispensable, terminals) =
            (attempt.template.sample.filter(is_dispensable), attempt.template_terminals());
        drop(attempt);
        match failure {
            Failure::Refused(reason) if reason == NEEDS_TERMINALS => {
                let terminals = rehearsal.surroundings.terminals;
                self.start(rehearsal, terminals);
            }
            Failure::Refused(_) if dispensable.is_some() => {
                rehearsal.left_out.extend(dispensable);
                let numbers: Vec<_> = rehearsal.left_out.iter().map(|index| index + 1).collect();
                tracing::info!("the rehearsal leaves out the samples {numbers:?}, which failed");
                self.start(rehearsal, terminals);
            }
            Failure::Lost(reason) => tracing::info!("the warm template was lost: {reason}"),
            // The reason may quote the environment, which stays out of the log.
            _ => {
                tracing::info!("the recipe {:?} is refused; see --recipes", rehearsal.recipe.name);
                inputs.forget_changed();
                let key = &self.requirements.key;
                let verdict =
                    Verdict::refusal(Subject::of(&rehearsal.recipe), key, inputs, failure.to_string());
                verdict.write(self.directory, key);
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
            let key = &self.requirements.key;
            Verdict::pass(Subject::of(&attempt.rehearsal.recipe), key).write(self.directory, key);
        }
        match self.waiting.dispatch(&mut attempt.template, runs) {
            Ok(started) => self.runs += started,
            Err(change) => {
                tracing::info!("not warm: {change}");
                self.attempt = None;
            }
        }
    }

    /// Kills the warm template, and moves the clients that wait for it to `exact`.
    pub fn discard(&mut self, exact: &mut Queue) {
        self.attempt = None;
        self.waiting.move_to(exact);
    }

    pub fn status(&self) -> Option<WarmStatus> {
        let (recipe, refusal) = self.last_tried.as_ref()?;
        let without_template = if refusal.is_some() { WarmState::Refused } else { WarmState::Outdated };
        Some(WarmStatus {
            recipe: recipe.clone(),
            state: self.attempt.as_ref().map_or(without_template, Attempt::state),
            runs: self.runs,
            reason: refusal.as_ref().and_then(|refusal| refusal.reason.clone()),
            pids: self.template().map(TemplateHandle::pids).unwrap_or_default(),
        })
    }
}
