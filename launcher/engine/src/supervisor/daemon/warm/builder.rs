//! Builds a daemon's warm templates, one at a time, and remembers the recipes that were refused.

use std::os::fd::BorrowedFd;

use anyhow::Result;
use os::Pid;
use os::poll::{Deadline, Readable};
use os::process::WaitStatus;

use super::attempt::Attempt;
use super::learner::Learner;
use super::order::{Order, Secrets};
use crate::recipe::Recipe;
use crate::recipe::scratch::Scratch;
use crate::spec::Requirements;
use crate::store::runtime_dir::{RuntimeDir, SCRATCH};
use crate::store::verdict::{TemplateId, Verdict};
use crate::supervisor::daemon::runs::Runs;
use crate::supervisor::template_handle::Failure;
use crate::wire::status::WarmState;

/// This many rounds give most tools half of their final speed.
const BRIEF_ROUNDS: u32 = 5;

/// An attempt, and what it was made from.
pub struct Build {
    pub order: Order,
    pub attempt: Attempt,
    /// Whether it is only to serve until a longer rehearsal is over.
    pub is_brief: bool,
    /// Whether saving it has been tried, or it comes from an image.
    pub is_settled: bool,
    pub runs: u64,
}

pub struct Builder<'a> {
    requirements: &'a Requirements,
    directory: &'a RuntimeDir,
    name: String,
    pub learner: Learner<'a>,
    /// It waits for the learner, whose sample would only make it start again.
    due: Option<Order>,
    current: Option<Build>,
    /// They are also kept here, in case the runtime directory could not take them.
    refusals: Vec<Verdict>,
    /// Holds the scratch directories, each of which has the next number.
    scratches: Option<(Scratch, u32)>,
}

impl<'a> Builder<'a> {
    pub fn new(requirements: &'a Requirements, directory: &'a RuntimeDir, name: &str) -> Self {
        let (learner, name) = (Learner::new(&requirements.plan), name.into());
        Self {
            requirements,
            directory,
            name,
            learner,
            due: None,
            current: None,
            refusals: Vec::new(),
            scratches: None,
        }
    }

    /// `None` if there is nothing to do.
    pub fn state(&self) -> Option<WarmState> {
        match self.attempt() {
            Some(attempt) if attempt.template.is_frozen() => Some(WarmState::Checking),
            Some(_) => Some(WarmState::Building),
            None => (self.due.is_some() || self.learner.is_busy()).then_some(WarmState::Building),
        }
    }

    pub fn attempt(&self) -> Option<&Attempt> {
        self.current.as_ref().map(|build| &build.attempt)
    }

    /// The recipe that is being rehearsed, or is about to be.
    pub fn recipe(&self) -> Option<&Recipe> {
        self.due.as_ref().or(self.current.as_ref().map(|build| &build.order)).map(|order| &order.recipe)
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.attempt().into_iter().flat_map(Attempt::descriptors)
    }

    pub fn deadline(&self) -> Deadline {
        self.attempt()?.template.deadline()
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        self.current.iter_mut().for_each(|build| build.attempt.on_readable(readable));
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus, serving: Option<&Build>) {
        self.current.iter_mut().for_each(|build| build.attempt.on_child(child, status));
        if self.learner.on_child(child, status) && self.due.is_none() {
            // A brief rehearsal is followed by a long one anyway.
            let outdated = self.current.take_if(|build| !build.is_brief).map(|build| build.order);
            self.due =
                outdated.or(serving.filter(|_| self.current.is_none()).map(|build| build.order.clone()));
        }
    }

    pub fn refusal_of(&mut self, recipe: &Recipe) -> Option<String> {
        let (subject, key) = (TemplateId::of(recipe), &self.requirements.key);
        self.refusals.retain(|verdict| verdict.template != subject || verdict.refuses(subject, key));
        let kept =
            self.refusals.iter().find(|verdict| verdict.template == subject).map(|it| it.reason.clone());
        kept.unwrap_or_else(|| Verdict::recall_refusal(self.directory, subject, key)?.reason)
    }

    /// Replaces whatever is being built.
    pub fn order(&mut self, order: Order) {
        tracing::info!("rehearsing the recipe {:?}", order.recipe.name);
        (self.due, self.current) = (Some(order), None);
    }

    pub fn stop(&mut self) {
        self.learner.stop();
        (self.due, self.current) = (None, None);
    }

    fn new_scratch(
        scratches: &mut Option<(Scratch, u32)>,
        directory: &RuntimeDir,
        name: &str,
    ) -> Result<Scratch> {
        let (parent, number) = match scratches {
            Some(existing) => existing,
            None => scratches.insert((Scratch::create(&directory.file(name, SCRATCH))?, 0)),
        };
        *number += 1;
        Scratch::create(&parent.root.join(number.to_string()))
    }

    fn start(&mut self, order: Order, is_first: bool) -> Result<Build> {
        let (plan, scratch) =
            (&self.requirements.plan, Self::new_scratch(&mut self.scratches, self.directory, &self.name)?);
        let mut rehearsal =
            order.rehearsal(plan, self.learner.samples(&order.recipe, &order.run), &scratch.root);
        let is_brief = is_first && rehearsal.most_rounds > BRIEF_ROUNDS;
        if is_brief {
            rehearsal.most_rounds = BRIEF_ROUNDS;
        }
        Ok(Build {
            attempt: Attempt::start(plan, rehearsal, scratch, order.terminals)?,
            order,
            is_brief,
            is_settled: false,
            runs: 0,
        })
    }

    /// Moves the work on, and replaces the `serving` template when a new one has passed or its recipe has failed.
    pub fn on_turn(&mut self, runs: &mut Runs, is_quiet: bool, serving: &mut Option<Build>) {
        if let Some(mut build) = self.current.take() {
            match build.attempt.on_turn(runs) {
                Ok(()) if build.attempt.has_passed() => self.on_pass(build, serving),
                Ok(()) => self.current = Some(build),
                Err(failure) => self.on_failure(build, &failure, serving),
            }
        }
        if is_quiet {
            self.learner.start_next(|| Self::new_scratch(&mut self.scratches, self.directory, &self.name));
        }
        if self.current.is_none()
            && let Some(order) = self.due.take_if(|order| match order.is_awaited {
                true => is_quiet && !self.learner.is_busy(),
                false => serving.is_none() || !self.learner.is_busy(),
            })
        {
            let is_first = serving.is_none() && !order.is_awaited;
            let started = self.start(order, is_first);
            self.current = started.inspect_err(|error| tracing::warn!("cannot rehearse: {error:#}")).ok();
        }
    }

    pub fn has_new_samples(&self, build: &Build) -> bool {
        !build.attempt.learned_samples().eq(&self.learner.samples(&build.order.recipe, &build.order.run))
    }

    fn on_pass(&mut self, build: Build, serving: &mut Option<Build>) {
        let (Build { order, attempt, .. }, key) = (&build, &self.requirements.key);
        if let Some(kept) =
            attempt.template.assumptions.first_difference(&attempt.rehearsal.surroundings, &order.run)
        {
            tracing::info!("trying again with all variables and properties, since the JDK keeps {kept}");
            self.due = Some(Order { secrets: Secrets::Needed, ..build.order });
            return;
        }
        tracing::info!("the recipe {:?} has passed its check", order.recipe.name);
        Verdict::pass(TemplateId::of(&order.recipe), key).write(self.directory, key);
        self.due = (build.is_brief || self.has_new_samples(&build)).then(|| order.clone());
        *serving = Some(build);
    }

    fn on_failure(
        &mut self,
        Build { mut order, mut attempt, .. }: Build,
        failure: &Failure,
        serving: &mut Option<Build>,
    ) {
        let (blame, key) = (attempt.template.sample, &self.requirements.key);
        order.jdk_warnings = std::mem::take(&mut attempt.template.jdk_warnings);
        // A failure that no sample is to blame for is most likely due to the one that was learned last.
        let learned =
            blame.map_or(attempt.learned_samples().next_back(), |index| attempt.learned_sample(index));
        match (failure, learned) {
            (Failure::Lost(reason), _) => return tracing::info!("the warm template was lost: {reason}"),
            _ if attempt.template.needs_terminals => {
                self.due = Some(Order { terminals: order.run.terminals, ..order });
                return;
            }
            (Failure::Refused(reason), Some(sample)) => {
                tracing::info!("a learned sample is refused; see --recipes");
                let is_recorded = self.learner.refuse(sample, &order.run, reason).is_ok();
                let is_needed =
                    serving.as_ref().is_none_or(|build| build.is_brief || self.has_new_samples(build));
                self.due = (is_recorded && is_needed).then_some(order);
                return;
            }
            (Failure::Refused(_), None) => self.due = order.clone().after_failure(blame),
            (Failure::Boot(..), _) => {}
        }
        if self.due.is_none() {
            // The reason may quote the environment, which stays out of the log.
            tracing::info!("the recipe {:?} is refused; see --recipes", order.recipe.name);
            let mut inputs = std::mem::take(&mut attempt.template.inputs);
            inputs.forget_changed();
            let verdict = Verdict::refusal(TemplateId::of(&order.recipe), key, inputs, failure.to_string());
            verdict.write(self.directory, key);
            self.refusals.push(verdict);
            serving.take_if(|build| build.order.recipe.text == order.recipe.text);
        }
    }
}
