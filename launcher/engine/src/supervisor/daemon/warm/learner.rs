//! Takes samples from the user's own runs.
//!
//! The real run is not watched or touched. Once it is over, a process of low priority repeats the harmless part of its
//! command, confined, in an empty directory that gets each file of the project as it is needed.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use anyhow::{Context, Result};
use os::poll::{Readable, now};
use os::words;

use crate::check;
use crate::helper::Helper;
use crate::recipe::Recipe;
use crate::recipe::format::{LearningRules, Sample};
use crate::recipe::lesson::Lesson;
use crate::recipe::sampler::Sampler;
use crate::recipe::scratch::{self, Scratch};
use crate::spec::{Plan, Rehearsal, secrets};
use crate::store::samples::{self, FILES, LearnedSample};
use crate::wire::warm::Surroundings;

#[derive(Clone)]
struct Task {
    lesson: Lesson,
    recipe: Recipe,
    run: Surroundings,
}

/// Whether the stored samples have changed.
type Report = Result<bool, String>;

pub struct Learner<'a> {
    plan: &'a Plan,
    pending: VecDeque<Task>,
    working: Option<(Helper<Report>, Scratch, Lesson)>,
}

/// The cache, if this run of the recipe's program may learn.
fn cache_of<'a>(recipe: &'a Recipe, run: &'a Surroundings) -> Option<(&'a Path, &'a LearningRules)> {
    Some((
        words::path(run.cache.as_ref().filter(|_| run.allows_learning())?),
        recipe.description.learn.as_ref()?,
    ))
}

impl<'a> Learner<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, pending: VecDeque::new(), working: None }
    }

    pub fn is_busy(&self) -> bool {
        self.working.is_some() || !self.pending.is_empty()
    }

    pub fn samples(&self, recipe: &Recipe, run: &Surroundings) -> Vec<Sample> {
        let Some((cache, rules)) = cache_of(recipe, run) else { return Vec::new() };
        LearnedSample::of(cache, self.plan).iter().filter_map(|learned| learned.sample(rules)).collect()
    }

    /// Keeps a sample out of later rehearsals.
    pub fn refuse(&self, sample: &Sample, run: &Surroundings, reason: &str) -> Result<()> {
        let (files, cache) = sample.learned.as_ref().zip(run.cache.as_ref()).context("it was not learned")?;
        let all = LearnedSample::all(words::path(cache));
        let found = all.into_iter().find(|learned| words::path(files).starts_with(&learned.folder));
        found.map_or(Ok(()), |mut learned| {
            learned.refusal = Some(reason.into());
            learned.write()
        })
    }

    pub fn note(&mut self, recipe: &Recipe, run: &Surroundings) {
        let Some((cache, rules)) = cache_of(recipe, run) else { return };
        let arguments = &run.arguments[recipe.description.wrapper_arguments.len()..];
        let Some(lesson) = Lesson::of(rules, arguments, words::path(&run.directory)) else { return };
        let known = LearnedSample::of(cache, self.plan);
        let underway =
            self.pending.iter().map(|task| &task.lesson).chain(self.working.iter().map(|it| &it.2));
        if !samples::is_wanted(&lesson, rules, &known) || underway.clone().any(|other| other.covers(&lesson))
        {
            return;
        }
        let others = known.iter().filter(|learned| learned.is_sound()).map(|learned| &learned.lesson);
        let has_failed = |joined: &Lesson| known.iter().any(|it| it.lesson == *joined && !it.is_sound());
        let lesson = others.chain(underway).fold(lesson, |lesson, other| {
            lesson.join(other).filter(|joined| !has_failed(joined)).unwrap_or(lesson)
        });
        self.pending.retain(|task| !lesson.covers(&task.lesson));
        // The new sample would replace that one before it was ever rehearsed.
        self.working.take_if(|(.., taken)| lesson.covers(taken));
        self.pending.push_back(Task { lesson, recipe: recipe.clone(), run: run.clone() });
    }

    /// No run may be under way, since it could still be downloading what the sample needs.
    pub fn start_next(&mut self, scratch: impl FnOnce() -> Result<Scratch>) {
        let Some(task) = self.working.is_none().then(|| self.pending.pop_front()).flatten() else { return };
        let start = || {
            let scratch = scratch()?;
            let (lesson, data) = (task.lesson.clone(), (self.plan.clone(), task, scratch.root.clone()));
            let helper = Helper::start(
                "learner",
                &self.plan.spec,
                data,
                Vec::new(),
                |(plan, task, scratch), _, _| {
                    learn(&plan, &task, &scratch).map_err(|error| format!("{error:#}"))
                },
            )?;
            Ok((helper, scratch, lesson))
        };
        self.working =
            start().inspect_err(|error: &anyhow::Error| tracing::warn!("cannot learn: {error:#}")).ok();
    }

    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.working.as_ref().map(|(helper, ..)| helper.as_fd())
    }

    /// Returns whether the samples have changed.
    pub fn on_readable(&mut self, readable: &Readable) -> bool {
        let Some((helper, ..)) = self.working.as_mut().filter(|(helper, ..)| readable.has(helper)) else {
            return false;
        };
        let Some(report) = helper.receive(now()).transpose() else { return false };
        self.working = None;
        let outcome = report.unwrap_or_else(|error| Err(error.to_string()));
        outcome.inspect_err(|reason| tracing::warn!("cannot learn: {reason}")).unwrap_or(false)
    }

    pub fn stop(&mut self) {
        (self.pending, self.working) = (VecDeque::new(), None);
    }
}

/// Returns whether the stored samples have changed.
fn learn(plan: &Plan, Task { lesson, recipe, run }: &Task, scratch: &Path) -> Result<bool> {
    let (cache, rules) = cache_of(recipe, run).context("there is no cache")?;
    if !samples::is_wanted(lesson, rules, &LearnedSample::of(cache, plan)) {
        return Ok(false);
    }
    crate::confine::lower_priority()?;
    let rehearsal =
        Rehearsal::new(recipe.clone(), secrets::withhold(run, recipe, &plan.spec.key_variables), scratch);
    let mut draft = LearnedSample::draft(cache, plan, &recipe.name, lesson.clone())?;
    let files = draft.folder.join(FILES);
    let sample =
        Sample { learned: Some(words::of(&files).into()), ..lesson.sample(rules).context("it has no goal")? };
    // A whole build runs the most code. If that takes too long, one that finds the earlier results has to do.
    for rules in [rules.clone(), LearningRules { outputs: Vec::new(), ..rules.clone() }] {
        let mut sampler = Sampler::new(&lesson.project, &files, vec![cache.into()]);
        sampler.learning = Some(rules);
        match check::take_sample(plan, &rehearsal, &sample, sampler) {
            Ok((status, last_words)) => {
                tracing::info!(
                    "learned from a build of {:?}, which exits with {status}{last_words}",
                    lesson.project
                );
                (draft.status, draft.refusal) = (Some(status), None);
                break;
            }
            Err(error) => {
                draft.refusal = Some(format!("{error:#}"));
                scratch::remove(&files);
                std::fs::create_dir(&files)?;
            }
        }
    }
    draft.store(cache, plan)
}
