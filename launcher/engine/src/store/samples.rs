//! The samples that were learned from the user's own runs. Each is a folder in the cache, with a record and files.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use os::words;
use serde::{Deserialize, Serialize};
use walkdir::WalkDir;

use super::cache_dir::{self, SAMPLES};
use crate::recipe::format::{LearningRules, Sample};
use crate::recipe::lesson::Lesson;
use crate::recipe::scratch;
use crate::spec::Plan;
use crate::spec::key::hash;

pub const FILES: &str = "files";
const RECORD: &str = "sample.json";
/// For all programs together.
const MOST_BYTES: u64 = 256 << 20;
/// For one zygote, whose memory and rehearsal grow with each.
const MOST_PROJECTS: usize = 4;
const MOST_SAMPLES_OF_A_PROJECT: usize = 3;
/// A project that was built more recently than this does not make way for another.
const WORKING_DAY: Duration = Duration::from_secs(8 * 3600);
/// A sample of a failing build is taken again after this long, and after four times as long each further time.
const FIRST_RETRY: Duration = Duration::from_secs(10);
/// While a project file is being edited, its sample is renewed no more often than this.
const SHORTEST_LIFE: Duration = Duration::from_secs(1800);

#[derive(Clone, Serialize, Deserialize)]
pub struct LearnedSample {
    /// The time of its last change is when the project was last built.
    #[serde(skip)]
    pub folder: PathBuf,
    pub recipe: String,
    /// Says which zygotes it is for, since each version of a tool needs other plug-ins.
    program: u64,
    pub lesson: Lesson,
    /// What it exited with in a scratch copy.
    pub status: Option<i32>,
    /// Why it is not rehearsed.
    pub refusal: Option<String>,
    taken: SystemTime,
    retries: u32,
}

fn program_of(plan: &Plan) -> u64 {
    let invocation = &plan.spec.invocation;
    hash(&(words::of(&invocation.libjvm), &invocation.java.vm, plan.spec.program()))
}

fn age_of(time: SystemTime) -> Duration {
    time.elapsed().unwrap_or_default()
}

impl LearnedSample {
    /// Its folder is new, and has no record until [`Self::store`].
    pub fn draft(cache: &Path, plan: &Plan, recipe: &str, lesson: Lesson) -> Result<Self> {
        let folder = cache_dir::create(cache, SAMPLES)?.join(format!("{:016x}", os::process::entropy()?));
        fs::create_dir_all(folder.join(FILES))?;
        let (recipe, program, taken) = (recipe.into(), program_of(plan), SystemTime::now());
        Ok(Self { folder, recipe, program, lesson, status: None, refusal: None, taken, retries: 0 })
    }

    /// Those of every program, oldest first.
    pub fn all(cache: &Path) -> Vec<Self> {
        let folders =
            cache_dir::existing(cache, SAMPLES).into_iter().flat_map(fs::read_dir).flatten().flatten();
        let read = |folder: PathBuf| {
            let record: Self = serde_json::from_slice(&fs::read(folder.join(RECORD)).ok()?).ok()?;
            Some(Self { folder, ..record })
        };
        let mut all: Vec<_> = folders.filter_map(|entry| read(entry.path())).collect();
        all.sort_by_key(|learned| learned.taken);
        all
    }

    pub fn of(cache: &Path, plan: &Plan) -> Vec<Self> {
        let (mut all, program) = (Self::all(cache), program_of(plan));
        all.retain(|learned| learned.program == program);
        all
    }

    /// `None` if it is not to be rehearsed.
    pub fn sample(&self, rules: &LearningRules) -> Option<Sample> {
        let (status, files) = (self.status.filter(|_| self.refusal.is_none())?, self.folder.join(FILES));
        Some(Sample { status, learned: Some(words::of(&files).into()), ..self.lesson.sample(rules)? })
    }

    fn is_whole(&self) -> bool {
        self.status == Some(0)
    }

    pub fn is_sound(&self) -> bool {
        self.is_whole() && self.refusal.is_none()
    }

    fn unused_for(&self) -> Duration {
        self.folder.metadata().and_then(|found| found.modified()).map_or(Duration::MAX, age_of)
    }

    fn is_outdated(&self, rules: &LearningRules) -> bool {
        let files = self.folder.join(FILES);
        let has_changed = |copy: walkdir::DirEntry| {
            let real = self.lesson.project.join(copy.path().strip_prefix(&files).unwrap_or(copy.path()));
            *copy.file_name() == *rules.project_file && fs::read(real).ok() != fs::read(copy.path()).ok()
        };
        match self.is_whole() {
            true => {
                age_of(self.taken) > SHORTEST_LIFE
                    && WalkDir::new(&files).into_iter().flatten().any(has_changed)
            }
            false => age_of(self.taken) > FIRST_RETRY * 4u32.pow(self.retries.min(7)),
        }
    }

    pub fn write(&self) -> Result<()> {
        let draft = self.folder.join(RECORD).with_extension("draft");
        fs::write(&draft, serde_json::to_vec(self)?)?;
        Ok(fs::rename(draft, self.folder.join(RECORD))?)
    }

    /// Makes a draft one of the samples, in place of those that it covers. Returns whether they have changed.
    pub fn store(self, cache: &Path, plan: &Plan) -> Result<bool> {
        let others = Self::of(cache, plan);
        let is_same = |other: &&Self| self.lesson.covers(&other.lesson) && other.lesson.covers(&self.lesson);
        if let Some(earlier) = others.iter().find(is_same).filter(|_| !self.is_whole()) {
            // The earlier one is at least as good, and may have been rehearsed already.
            scratch::remove(&self.folder);
            return Self { taken: self.taken, retries: earlier.retries + 1, ..earlier.clone() }
                .write()
                .map(|()| false);
        }
        self.write()?;
        let displaced = (!has_room_for(&self.lesson, &others)).then(|| abandoned_project(&others)).flatten();
        for other in &others {
            if (self.is_whole() && self.lesson.covers(&other.lesson))
                || Some(&*other.lesson.project) == displaced
            {
                scratch::remove(&other.folder);
            }
        }
        trim(cache);
        Ok(self.status.is_some())
    }
}

/// Whether a run teaches anything that the `known` samples do not. Also notes that its project is in use.
pub fn is_wanted(lesson: &Lesson, rules: &LearningRules, known: &[LearnedSample]) -> bool {
    let own: Vec<_> = known.iter().filter(|learned| learned.lesson.project == lesson.project).collect();
    for learned in &own {
        let _ = fs::File::open(&learned.folder).and_then(|folder| folder.set_modified(SystemTime::now()));
    }
    let is_enough = |learned: &&LearnedSample| {
        learned.lesson.covers(lesson)
            && (learned.is_sound() || lesson.covers(&learned.lesson))
            && !learned.is_outdated(rules)
    };
    let others = own.iter().filter(|learned| !lesson.covers(&learned.lesson)).count();
    !own.iter().any(is_enough)
        && others < MOST_SAMPLES_OF_A_PROJECT
        && (has_room_for(lesson, known) || abandoned_project(known).is_some())
}

fn has_room_for(lesson: &Lesson, known: &[LearnedSample]) -> bool {
    let projects: std::collections::HashSet<_> =
        known.iter().map(|learned| &learned.lesson.project).collect();
    projects.len() < MOST_PROJECTS || projects.contains(&lesson.project)
}

fn abandoned_project(known: &[LearnedSample]) -> Option<&Path> {
    let idle_time = |learned: &LearnedSample| {
        if learned.lesson.project.exists() { learned.unused_for() } else { Duration::MAX }
    };
    let oldest = known.iter().max_by_key(|learned| idle_time(learned))?;
    (idle_time(oldest) > WORKING_DAY).then_some(&oldest.lesson.project)
}

/// Deletes the least recently used samples past the size limit, and the drafts that a killed process has left.
fn trim(cache: &Path) {
    let mut all = LearnedSample::all(cache);
    all.sort_by_cached_key(LearnedSample::unused_for);
    let mut bytes = 0;
    for learned in &all {
        bytes += scratch::measure(&learned.folder).1;
        if bytes > MOST_BYTES {
            scratch::remove(&learned.folder);
        }
    }
    for entry in fs::read_dir(cache.join(SAMPLES)).into_iter().flatten().flatten() {
        let is_old =
            entry.metadata().and_then(|found| found.modified()).is_ok_and(|time| age_of(time) > WORKING_DAY);
        if is_old && all.iter().all(|learned| learned.folder != entry.path()) {
            scratch::remove(&entry.path());
        }
    }
}
