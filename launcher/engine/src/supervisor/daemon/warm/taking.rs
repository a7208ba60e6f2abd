//! What the learner's process does: it runs a lesson once, confined, to find the files that it reads and how it ends.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use os::words;
use walkdir::WalkDir;

use super::order::Order;
use crate::check::watchdog::Excess;
use crate::check::{self, Taken};
use crate::recipe::format::{LearnedFrom, LearningRules, Sample};
use crate::recipe::sampler::Sampler;
use crate::recipe::scratch;
use crate::recipe::view::{self, View};
use crate::spec::Plan;
use crate::store::samples::{self, LearnedSample};

#[derive(Clone)]
pub struct Taking {
    pub plan: Plan,
    pub order: Order,
    pub record: LearnedSample,
    /// Whether the record is not in the cache yet.
    pub is_new: bool,
    /// Where the build runs.
    pub scratch: PathBuf,
    /// It gets the sample's files, of which `room` bytes may be copies.
    pub files: PathBuf,
    pub room: u64,
}

/// Updates the cache. Returns the sample, unless it is not to be rehearsed.
pub fn take(mut taking: Taking) -> Result<Option<Sample>> {
    crate::confine::lower_priority()?;
    let (cache, rules) = taking.order.learning().context("there is no cache")?;
    let (cache, rules) = (cache.to_owned(), rules.clone());
    samples::tidy(&cache);
    let outcome = taking.run_until_it_fits(&cache, rules);
    let Taking { plan, mut record, is_new, .. } = taking;
    record.status = outcome.as_ref().ok().map(|(sample, _)| sample.status);
    record.refusal = outcome.as_ref().err().map(|error| format!("{error:#}"));
    let project = record.lesson.project.clone();
    let is_kept = if is_new { record.store(&cache, &plan)? } else { record.write().map(|()| true)? };
    let Ok((sample, Taken { status, last_words, .. })) = outcome else { return Ok(None) };
    tracing::info!("learned from a build of {project:?}, which exits with {status}{last_words}");
    Ok(is_kept.then_some(sample))
}

impl Taking {
    /// A whole build of the project as it is runs the most code. Each further try gives up a part of that.
    fn run_until_it_fits(&mut self, cache: &Path, rules: LearningRules) -> Result<(Sample, Taken)> {
        const MOST_TRIES: usize = 5;
        let names_goal = self.record.lesson.names_goal();
        let mut view =
            View { rules, shows_outputs: names_goal, room: self.room, shortened: Default::default() };
        let mut tries = 0;
        loop {
            let outcome = self.run(cache, &view);
            tries += 1;
            // A goal that the user has named would fail offline, where one of a phase is skipped.
            self.record.can_go_offline = outcome.as_ref().is_ok_and(|(_, taken)| taken.has_tried_network())
                && !names_goal
                && !view.rules.offline_arguments.is_empty();
            match outcome.as_ref().map_err(|error| error.downcast_ref()) {
                _ if tries == MOST_TRIES => return outcome,
                Ok((_, taken)) if taken.status != 0 && self.record.go_offline() => {}
                Err(Some(Excess::ProcessorTime)) if !view.shows_outputs => view.shows_outputs = true,
                Err(Some(Excess::Room(_))) => match view::copied_links(&self.files, &self.scratch) {
                    copied if copied.is_empty() => return outcome,
                    copied => view.shortened.extend(copied),
                },
                _ => return outcome,
            }
        }
    }

    fn run(&mut self, cache: &Path, view: &View) -> Result<(Sample, Taken)> {
        for folder in [&self.files, &scratch::temporary_directory(&self.scratch)] {
            scratch::remove(folder);
            std::fs::create_dir(folder)?;
        }
        let LearnedSample { id, lesson, is_offline, .. } = &self.record;
        let origin =
            LearnedFrom { id: *id, files: words::of(&self.files).into(), runs_no_class: lesson.names_goal() };
        let sample = Sample {
            learned: Some(origin),
            ..lesson.sample(&view.rules, *is_offline).context("it has no goal")?
        };
        let own_folders = [cache].into_iter().chain(self.scratch.parent()).map(PathBuf::from).collect();
        let mut sampler = Sampler::new(&lesson.project, &self.files, own_folders);
        sampler.view = Some(view.clone());
        let rehearsal = self.order.rehearsal(&self.plan, vec![sample.clone()], &self.scratch);
        let taken = check::take_sample(&self.plan, &rehearsal, &sample, sampler);

        let entries = WalkDir::new(&self.files).sort_by_file_name().into_iter().flatten();
        let project_files = entries.filter(|entry| *entry.file_name() == *view.rules.project_file);
        let read = project_files.filter(|entry| !crate::recipe::copies::is_outline(entry.path()));
        let read = read.filter_map(|entry| Some(entry.path().strip_prefix(&self.files).ok()?.to_owned()));
        self.record.note_project_files(&self.files, read.collect());
        taken.map(|taken| (Sample { status: taken.status, ..sample }, taken))
    }
}
