//! Takes samples from the user's own runs.
//!
//! The real run is not watched or touched. Once it is over, a process of low priority repeats the harmless part of its
//! command, confined, in an empty directory that gets each file of the project as it is needed.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use os::process::{self, StandardStreams, WaitStatus};
use os::{Pid, words};

use crate::check;
use crate::guest::set_title;
use crate::recipe::Recipe;
use crate::recipe::format::{LearningRules, Sample};
use crate::recipe::lesson::Lesson;
use crate::recipe::sampler::Sampler;
use crate::recipe::scratch::{self, Scratch};
use crate::spec::{Plan, Rehearsal, secrets};
use crate::store::samples::{self, FILES, LearnedSample};
use crate::wire::warm::Surroundings;

/// The status of a process that has changed the stored samples.
const STORED: i32 = 0;

#[derive(Clone)]
struct Task {
    lesson: Lesson,
    recipe: Recipe,
    run: Surroundings,
}

pub struct Learner<'a> {
    plan: &'a Plan,
    pending: VecDeque<Task>,
    working: Option<(Pid, Scratch, Lesson)>,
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
        if let Some((pid, ..)) = self.working.as_ref().filter(|(.., taken)| lesson.covers(taken)) {
            pid.signal(libc::SIGKILL);
        }
        self.pending.push_back(Task { lesson, recipe: recipe.clone(), run: run.clone() });
    }

    /// No run may be under way, since it could still be downloading what the sample needs.
    pub fn start_next(&mut self, scratch: impl FnOnce() -> Result<Scratch>) {
        let Some(task) = self.working.is_none().then(|| self.pending.pop_front()).flatten() else { return };
        let start = || {
            let scratch = scratch()?;
            let (lesson, data) = (task.lesson.clone(), (self.plan.clone(), task, scratch.root.clone()));
            Ok((
                process::spawn(|| process::finish_with(data, Vec::new(), StandardStreams::Keep, run))?,
                scratch,
                lesson,
            ))
        };
        self.working =
            start().inspect_err(|error: &anyhow::Error| tracing::warn!("cannot learn: {error:#}")).ok();
    }

    /// Returns whether the samples have changed.
    pub fn on_child(&mut self, child: Pid, status: WaitStatus) -> bool {
        self.working.take_if(|(pid, ..)| *pid == child && status.has_ended()).is_some()
            && status == WaitStatus::Exited(STORED)
    }

    pub fn stop(&mut self) {
        self.pending.clear();
        self.working.take().iter().for_each(|(pid, ..)| pid.signal(libc::SIGKILL));
    }
}

fn run((plan, task, scratch): (Plan, Task, PathBuf), _: Vec<OwnedFd>) -> i32 {
    let _ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL);
    set_title("learner", &plan.spec);
    os::oom::make_first_victim(Pid::own());
    match learn(&plan, &task, &scratch) {
        Ok(true) => STORED,
        Ok(false) => 1,
        Err(error) => {
            tracing::warn!("cannot learn: {error:#}");
            1
        }
    }
}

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
