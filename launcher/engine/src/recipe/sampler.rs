//! Copies the files below a directory that a run uses, and no others.

use std::collections::HashMap;
use std::fs::{self, Metadata};
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use os::watch::Access;

use super::format::LearningRules;
use super::scratch::{self, MOST_BYTES, MOST_FILES};

/// How much of a file a run has needed.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Need {
    /// Its name, size and time, as when a directory is searched.
    Outline,
    Content,
}

/// Copies each file as it is when the run first uses it.
#[derive(Clone)]
pub struct Sampler {
    directory: PathBuf,
    copy: PathBuf,
    /// The program's own jars and classes, and the launcher's own folders.
    excluded: Vec<PathBuf>,
    /// Present if the sample is taken from a project as it is now, with no real run to watch.
    pub learning: Option<LearningRules>,
    /// By relative path. A file that the run made itself counts as copied whole.
    copied: HashMap<PathBuf, Need>,
    started: SystemTime,
    bytes: u64,
    entries: usize,
    /// Why the copy is incomplete.
    pub fault: Option<String>,
}

impl Sampler {
    pub fn new(directory: &Path, copy: &Path, excluded: Vec<PathBuf>) -> Self {
        Self {
            directory: directory.into(),
            copy: copy.into(),
            excluded,
            learning: None,
            copied: HashMap::new(),
            // Files get their times from a coarser clock, so this has to be the time of one.
            started: fs::metadata(copy).and_then(|new| new.modified()).unwrap_or_else(|_| SystemTime::now()),
            bytes: 0,
            entries: 0,
            fault: None,
        }
    }

    /// For an access of the real run.
    pub fn note(&mut self, access: &Access) {
        if let Some((used, need)) = used_below(&self.directory, access).filter(|_| self.fault.is_none()) {
            self.fault = self.keep_with_folders(&used, need, None).err().map(|error| format!("{error:#}"));
        }
    }

    /// For an access that is about to happen in a trial of the sample, which runs in `trial`. What it needs and
    /// lacks is copied from the real directory, both to the sample and to the trial.
    pub fn supply(&mut self, access: &Access, trial: &Path) -> Result<()> {
        let Some((used, need)) = used_below(trial, access) else { return Ok(()) };
        let is_new = self.copied.get(&used) != Some(&Need::Content) || self.learning.is_none();
        self.keep_with_folders(&used, need, Some(trial))?;
        if is_new && matches!(access, Access::Read(_)) && self.copy.join(&used).is_dir() {
            for entry in fs::read_dir(self.directory.join(&used)).into_iter().flatten().flatten() {
                self.keep(&used.join(entry.file_name()), Need::Outline, Some(trial))?;
            }
        }
        Ok(())
    }

    /// Whether an access in `trial` needs the content of a file that has only been looked at so far.
    pub fn has_only_outline_for(&self, access: &Access, trial: &Path) -> bool {
        used_below(trial, access).is_some_and(|(used, need)| {
            need == Need::Content && self.copied.get(&used) == Some(&Need::Outline)
        })
    }

    fn keep_with_folders(&mut self, used: &Path, need: Need, trial: Option<&Path>) -> Result<()> {
        let folders: Vec<_> = used.ancestors().skip(1).collect();
        folders.into_iter().rev().try_for_each(|folder| self.keep(folder, Need::Outline, trial))?;
        self.keep(used, need, trial)
    }

    fn keep(&mut self, used: &Path, need: Need, trial: Option<&Path>) -> Result<()> {
        let earlier = self.copied.get(used).copied();
        if earlier >= Some(need) {
            return Ok(());
        }
        let real = self.directory.join(used);
        let Some(found) = real.metadata().ok().filter(|found| self.is_wanted(used, found, trial.is_some()))
        else {
            self.copied.insert(used.into(), Need::Content);
            return Ok(());
        };
        self.copied.insert(used.into(), need);
        let bytes = self.bytes + if found.is_file() && need == Need::Content { found.len() } else { 0 };
        if bytes > MOST_BYTES && self.learning.is_some() && earlier.is_some() {
            // The build may well do without, as one does that only checks each file's licence.
            return Ok(());
        }
        (self.entries, self.bytes) = (self.entries + usize::from(earlier.is_none()), bytes);
        ensure!(self.entries <= MOST_FILES && self.bytes <= MOST_BYTES, scratch::too_large());
        // The trial may have deleted the outline since.
        let trial = trial.filter(|trial| earlier.is_none() || trial.join(used).exists());
        for to in [&*self.copy].into_iter().chain(trial).map(|root| root.join(used)) {
            let copied = match need {
                _ if found.is_dir() => fs::create_dir_all(to),
                Need::Outline => scratch::copy_outline(&found, &to),
                Need::Content => scratch::copy_file(&real, &to),
            };
            copied.with_context(|| format!("cannot copy {}", real.display()))?;
        }
        Ok(())
    }

    fn is_wanted(&self, used: &Path, found: &Metadata, is_after_run: bool) -> bool {
        let real = self.directory.join(used);
        let has_folder = used.parent().is_none_or(|folder| self.copy.join(folder).is_dir());
        let is_input = match &self.learning {
            Some(rules) => {
                let is_output = rules.outputs.iter().any(|name| used.ends_with(name))
                    && real.with_file_name(&rules.project_file).exists();
                !is_output && !rules.private_files.iter().any(|name| used.ends_with(name))
            }
            None => {
                !is_after_run
                    || found.created().or_else(|_| found.modified()).is_ok_and(|born| born <= self.started)
            }
        };
        (found.is_dir() || found.is_file())
            && has_folder
            && is_input
            && !self.excluded.iter().any(|excluded| real.starts_with(excluded))
    }
}

fn used_below(root: &Path, access: &Access) -> Option<(PathBuf, Need)> {
    let (path, need) = match access {
        Access::Look(path) => (path, Need::Outline),
        Access::Read(path) | Access::Change { path, .. } => (path, Need::Content),
        _ => return None,
    };
    let mut plain = PathBuf::new();
    for part in path.components() {
        match part {
            Component::ParentDir => drop(plain.pop()),
            part => plain.push(part),
        }
    }
    Some((plain.strip_prefix(root).ok()?.into(), need))
}
