//! Copies the files below a directory that a run uses, and no others.

use std::collections::HashMap;
use std::fs::{self, Metadata};
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use os::watch::Access;

use super::copies::{self, MOST_BYTES, MOST_FILES};
use super::view::{Form, View};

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
    pub view: Option<View>,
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
            view: None,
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
            self.fault =
                self.keep_with_folders(&used, need, None, false).err().map(|error| format!("{error:#}"));
        }
    }

    /// For an access that is about to happen in a trial of the sample, which runs in `trial`. What it needs and
    /// lacks is copied from the real directory, both to the sample and to the trial.
    pub fn supply(&mut self, access: &Access, trial: &Path, is_of_jvm: bool) -> Result<()> {
        let Some((used, need)) = used_below(trial, access) else { return Ok(()) };
        let earlier = self.copied.get(&used).copied();
        // Under --train the JVM's own files were copied during the real run, but its children were not watched.
        // It may also read what it only looked at then, as a build does that finds itself in another directory.
        if self.view.is_none() && is_of_jvm && (earlier, need) != (Some(Need::Outline), Need::Content) {
            return Ok(());
        }
        self.keep_with_folders(&used, need, Some(trial), matches!(access, Access::Change { .. }))?;
        let is_new = earlier != Some(Need::Content) || self.view.is_none();
        if is_new && matches!(access, Access::Read(_)) && self.copy.join(&used).is_dir() {
            for entry in fs::read_dir(self.directory.join(&used)).into_iter().flatten().flatten() {
                self.keep(&used.join(entry.file_name()), Need::Outline, Some(trial), false)?;
            }
        }
        Ok(())
    }

    fn keep_with_folders(
        &mut self,
        used: &Path,
        need: Need,
        trial: Option<&Path>,
        is_changed: bool,
    ) -> Result<()> {
        let folders: Vec<_> = used.ancestors().skip(1).collect();
        folders.into_iter().rev().try_for_each(|folder| self.keep(folder, Need::Outline, trial, false))?;
        self.keep(used, need, trial, is_changed)
    }

    fn keep(&mut self, used: &Path, need: Need, trial: Option<&Path>, is_changed: bool) -> Result<()> {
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
        let is_read = need == Need::Content;
        let form = match &self.view {
            _ if found.is_dir() => Form::Folder,
            Some(view) => view.form_of(used, found.len(), is_read, is_changed, self.bytes),
            None if is_read => Form::Copy,
            None => Form::Outline,
        };
        self.copied.insert(
            used.into(),
            if matches!(form, Form::Link | Form::Shortened) { Need::Content } else { need },
        );
        self.entries += usize::from(earlier.is_none());
        self.bytes += if form == Form::Copy { found.len() } else { 0 };
        ensure!(
            self.view.is_some() || (self.entries <= MOST_FILES && self.bytes <= MOST_BYTES),
            copies::too_large()
        );
        // The trial may have deleted the outline since.
        let trial = trial.filter(|trial| earlier.is_none() || trial.join(used).exists());
        for to in [&*self.copy].into_iter().chain(trial).map(|root| root.join(used)) {
            let copied = match form {
                Form::Folder => fs::create_dir_all(to),
                Form::Outline => copies::copy_outline(&found, &to),
                Form::Copy => copies::copy_file(&real, &to),
                Form::Link => copies::link(&real, &to),
                Form::Shortened => copies::copy_start(&real, &to),
            };
            copied.with_context(|| format!("cannot copy {}", real.display()))?;
        }
        Ok(())
    }

    fn is_wanted(&self, used: &Path, found: &Metadata, is_after_run: bool) -> bool {
        let real = self.directory.join(used);
        let has_folder = used.parent().is_none_or(|folder| self.copy.join(folder).is_dir());
        let is_input = match &self.view {
            Some(view) => view.shows(&real),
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
