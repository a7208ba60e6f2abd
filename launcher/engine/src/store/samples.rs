//! What was learned from the user's own runs. Each record in the cache names a project and a command, and holds
//! nothing of the project's files.

use std::collections::{BTreeSet, HashSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use os::words;
use serde::{Deserialize, Serialize};

use super::cache_dir::{self, SAMPLES};
use crate::recipe::lesson::Lesson;
use crate::recipe::scratch;
use crate::spec::Plan;
use crate::spec::key::hash;

const RECORD: &str = "sample.json";
/// For one zygote, whose memory and rehearsal grow with each.
const MOST_PROJECTS: usize = 4;
const MOST_SAMPLES: usize = 12;
const MOST_SAMPLES_OF_A_PROJECT: usize = 8;
/// How many of the commands that a sample stands for are shown.
const MOST_COMMANDS: usize = 3;
/// A sample that was used more recently than this does not make way for another.
const WORKING_DAY: Duration = Duration::from_secs(8 * 3600);
const LONGEST_DISUSE: Duration = Duration::from_secs(30 * 24 * 3600);
/// A sample of a failing build is taken again after this long, and after four times as long each further time.
const FIRST_RETRY: Duration = Duration::from_secs(10);
/// While a project's plug-ins are being changed, its sample is renewed no more often than this.
const SHORTEST_LIFE: Duration = Duration::from_secs(1800);

#[derive(Clone, Serialize, Deserialize)]
pub struct LearnedSample {
    /// The time of its last change is when the sample's command was last used.
    #[serde(skip)]
    pub folder: PathBuf,
    /// A template that was rehearsed with another one lacks this sample.
    pub id: u64,
    pub recipe: String,
    /// Says which zygotes it is for, since each version of a tool needs other plug-ins.
    program: u64,
    pub lesson: Lesson,
    /// The commands that it was learned from, without the values that it does not keep.
    #[serde(default)]
    pub commands: Vec<String>,
    /// Whether it has reached for the network, and so may fare better offline.
    pub can_go_offline: bool,
    /// Whether it runs with the recipe's offline arguments, because it has failed without them.
    pub is_offline: bool,
    /// What it exited with in a scratch copy.
    pub status: Option<i32>,
    /// Why it is not rehearsed.
    pub refusal: Option<String>,
    /// The project files that it has read, and a hash of their content.
    project_files: (Vec<PathBuf>, u64),
    /// The class loaders that runs have had to start cold while those files were as the sample has read them.
    cold_loaders: BTreeSet<i32>,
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

fn hash_of_files(root: &Path, files: &[PathBuf]) -> u64 {
    hash(&files.iter().map(|file| fs::read(root.join(file)).ok()).collect::<Vec<_>>())
}

fn folders(cache: &Path) -> impl Iterator<Item = PathBuf> {
    cache_dir::existing(cache, SAMPLES)
        .into_iter()
        .flat_map(fs::read_dir)
        .flatten()
        .flatten()
        .map(|it| it.path())
}

impl LearnedSample {
    /// It is not in the cache until [`Self::store`].
    pub fn new(
        cache: &Path,
        plan: &Plan,
        recipe: &str,
        lesson: Lesson,
        commands: Vec<String>,
    ) -> Result<Self> {
        let id = os::process::entropy()? as u64;
        Ok(Self {
            folder: cache_dir::create(cache, SAMPLES)?.join(format!("{id:016x}")),
            id,
            recipe: recipe.into(),
            program: program_of(plan),
            lesson,
            commands,
            can_go_offline: false,
            is_offline: false,
            status: None,
            refusal: None,
            project_files: Default::default(),
            cold_loaders: BTreeSet::new(),
            taken: SystemTime::now(),
            retries: 0,
        })
    }

    fn read(folder: PathBuf) -> Option<Self> {
        let record: Self = serde_json::from_slice(&fs::read(folder.join(RECORD)).ok()?).ok()?;
        Some(Self { folder, ..record })
    }

    /// Those of every program, oldest first.
    pub fn all(cache: &Path) -> Vec<Self> {
        let mut all: Vec<_> = folders(cache).filter_map(Self::read).collect();
        all.sort_by_key(|learned| learned.taken);
        all
    }

    pub fn of(cache: &Path, plan: &Plan) -> Vec<Self> {
        let (mut all, program) = (Self::all(cache), program_of(plan));
        all.retain(|learned| learned.program == program);
        all
    }

    pub fn is_rehearsed(&self) -> bool {
        self.status.is_some() && self.refusal.is_none() && self.unused_for() < LONGEST_DISUSE
    }

    fn is_whole(&self) -> bool {
        self.status == Some(0)
    }

    pub fn is_sound(&self) -> bool {
        self.is_whole() && self.refusal.is_none()
    }

    fn unused_for(&self) -> Duration {
        let last_used = self.folder.metadata().and_then(|found| found.modified()).ok();
        last_used.filter(|_| self.lesson.project.exists()).map_or(Duration::MAX, age_of)
    }

    /// Has it rehearsed offline from now on. False if that would change nothing.
    pub fn go_offline(&mut self) -> bool {
        self.can_go_offline && !std::mem::replace(&mut self.is_offline, true)
    }

    fn is_due_for_retry(&self) -> bool {
        !self.is_whole() && age_of(self.taken) > FIRST_RETRY * 4u32.pow(self.retries.min(7))
    }

    /// `copy` has the `files` as the sample has read them.
    pub fn note_project_files(&mut self, copy: &Path, files: Vec<PathBuf>) {
        let content = hash_of_files(copy, &files);
        self.project_files = (files, content);
    }

    /// Takes note of the loaders that a run has started cold. Returns whether the project's plug-ins have changed, so
    /// that the sample is to be taken again.
    pub fn is_outdated_by(&mut self, cold_loaders: &[i32]) -> bool {
        if cold_loaders.iter().all(|loader| self.cold_loaders.contains(loader)) {
            return false;
        }
        if self.has_project_changed() {
            return age_of(self.taken) > SHORTEST_LIFE;
        }
        self.cold_loaders.extend(cold_loaders);
        let _ = self.write();
        false
    }

    pub fn has_project_changed(&self) -> bool {
        let (files, content) = &self.project_files;
        hash_of_files(&self.lesson.project, files) != *content
    }

    pub fn age(&self) -> Duration {
        age_of(self.taken)
    }

    pub fn write(&self) -> Result<()> {
        let draft = self.folder.join(RECORD).with_extension("draft");
        fs::create_dir_all(&self.folder)?;
        fs::write(&draft, serde_json::to_vec(self)?)?;
        Ok(fs::rename(draft, self.folder.join(RECORD))?)
    }

    /// Makes a new one a sample, in place of those that it covers. Returns false if it is no better than an earlier one.
    pub fn store(mut self, cache: &Path, plan: &Plan) -> Result<bool> {
        let others = Self::of(cache, plan);
        let is_same = |other: &&Self| self.lesson.covers(&other.lesson) && other.lesson.covers(&self.lesson);
        let is_as_good =
            |earlier: &&Self| !self.is_whole() && (earlier.status.is_some() || self.status.is_none());
        if let Some(earlier) = others.iter().find(is_same).filter(is_as_good) {
            Self { taken: self.taken, retries: earlier.retries + 1, ..earlier.clone() }.write()?;
            return Ok(false);
        }
        let is_covered =
            |other: &&Self| is_same(other) || (self.is_whole() && self.lesson.covers(&other.lesson));
        let covered: Vec<_> = others.iter().filter(is_covered).collect();
        let mut seen = HashSet::new();
        self.commands.extend(covered.iter().flat_map(|other| other.commands.clone()));
        self.commands.retain(|command| seen.insert(command.clone()) && seen.len() <= MOST_COMMANDS);
        self.write()?;
        let displaced = displaced_by(&self.lesson, &others).unwrap_or_default();
        covered.into_iter().chain(displaced).for_each(|other| scratch::remove(&other.folder));
        Ok(true)
    }
}

/// Whether a run teaches anything that the `known` samples do not. Also notes which of them are in use.
pub fn is_wanted(lesson: &Lesson, known: &[LearnedSample]) -> bool {
    let covering: Vec<_> = known.iter().filter(|learned| learned.lesson.covers(lesson)).collect();
    for learned in &covering {
        let _ = fs::File::open(&learned.folder).and_then(|folder| folder.set_modified(SystemTime::now()));
    }
    let is_enough = |learned: &&LearnedSample| {
        learned.is_sound() || (lesson.covers(&learned.lesson) && !learned.is_due_for_retry())
    };
    !covering.iter().any(is_enough) && has_room_for(lesson, known)
}

pub fn has_room_for(lesson: &Lesson, known: &[LearnedSample]) -> bool {
    displaced_by(lesson, known).is_some()
}

/// The samples that have to go so that there is room for this lesson, or `None` if those are still in use.
fn displaced_by<'a>(lesson: &Lesson, known: &'a [LearnedSample]) -> Option<Vec<&'a LearnedSample>> {
    let mut others: Vec<_> = known.iter().filter(|other| !lesson.covers(&other.lesson)).collect();
    others.sort_by_cached_key(|other| other.unused_for());
    let mut displaced = Vec::new();
    loop {
        let projects = others.iter().map(|other| &other.lesson.project);
        if others.len() < MOST_SAMPLES
            && projects.clone().filter(|project| **project == lesson.project).count()
                < MOST_SAMPLES_OF_A_PROJECT
            && projects.chain([&lesson.project]).collect::<HashSet<_>>().len() <= MOST_PROJECTS
        {
            return Some(displaced);
        }
        displaced.push(others.pop().filter(|oldest| oldest.unused_for() > WORKING_DAY)?);
    }
}

/// Deletes the records that have not been used for long, and the copies of projects that earlier releases have stored.
pub fn tidy(cache: &Path) {
    for folder in folders(cache) {
        let unused_for = folder.metadata().and_then(|found| found.modified()).map_or(Duration::ZERO, age_of);
        if unused_for > LONGEST_DISUSE || folder.join("files").exists() {
            scratch::remove(&folder);
        }
    }
}
