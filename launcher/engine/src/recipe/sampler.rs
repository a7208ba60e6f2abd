//! Copies the files below the working directory that a trained run uses.

use std::collections::HashSet;
use std::fs;
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use os::watch::Access;

use super::scratch::{self, MOST_BYTES, MOST_FILES};

/// Copies each file as it is when the run first uses it.
#[derive(Clone)]
pub struct Sampler {
    directory: PathBuf,
    copy: PathBuf,
    /// The program's own jars and classes, and the launcher's own folders.
    excluded: Vec<PathBuf>,
    seen: HashSet<PathBuf>,
    started: SystemTime,
    bytes: u64,
    entries: usize,
    /// Why the copy is incomplete.
    pub fault: Option<String>,
}

impl Sampler {
    pub fn new(directory: &Path, copy: &Path, excluded: Vec<PathBuf>) -> Self {
        let (directory, copy) = (directory.to_owned(), copy.to_owned());
        // Files get their times from a coarser clock, so this has to be the time of one.
        let started =
            fs::metadata(&copy).and_then(|new| new.modified()).unwrap_or_else(|_| SystemTime::now());
        Self { directory, copy, excluded, seen: HashSet::new(), started, bytes: 0, entries: 0, fault: None }
    }

    pub fn note(&mut self, access: &Access) {
        let (Access::Read(path) | Access::Look(path) | Access::Change { path, .. }) = access else { return };
        let path = without_dots(path);
        let Ok(inside) = path.strip_prefix(&self.directory) else { return };
        let is_excluded = self.excluded.iter().any(|excluded| path.starts_with(excluded));
        if self.fault.is_none() && !is_excluded && self.seen.insert(path.clone()) {
            self.fault = self.keep(&path, &self.copy.join(inside)).err().map(|error| format!("{error:#}"));
        }
    }

    /// The real run's child processes were not watched. So when one in a trial of the sample uses a file below
    /// `trial` that the real run already had, it is added to the sample and to the trial. Listing a directory
    /// counts as using all that is in it.
    pub fn supply(&mut self, access: &Access, trial: &Path) -> Result<()> {
        let (Access::Read(path) | Access::Look(path) | Access::Change { path, .. }) = access else {
            return Ok(());
        };
        let Ok(used) = without_dots(path).strip_prefix(trial).map(Path::to_owned) else { return Ok(()) };
        let listed = matches!(access, Access::Read(_))
            .then(|| fs::read_dir(self.directory.join(&used)).ok())
            .flatten();
        let listed: Vec<_> =
            listed.into_iter().flatten().flatten().map(|entry| used.join(entry.file_name())).collect();
        for inside in used.ancestors().map(Path::to_owned).chain(listed) {
            let real = self.directory.join(&inside);
            let born = real.metadata().and_then(|found| found.created().or_else(|_| found.modified()));
            let is_excluded = self.excluded.iter().any(|excluded| real.starts_with(excluded));
            if born.is_ok_and(|born| born <= self.started) && !is_excluded && self.seen.insert(real.clone()) {
                self.keep(&real, &self.copy.join(&inside))?;
                copy(&real, &trial.join(inside))?;
            }
        }
        Ok(())
    }

    /// A file that does not exist yet is the run's own output, and is not looked at again.
    fn keep(&mut self, path: &Path, copy: &Path) -> Result<()> {
        let Some(found) = path.metadata().ok().filter(|found| found.is_dir() || found.is_file()) else {
            return Ok(());
        };
        (self.entries, self.bytes) =
            (self.entries + 1, self.bytes + if found.is_file() { found.len() } else { 0 });
        anyhow::ensure!(self.entries <= MOST_FILES && self.bytes <= MOST_BYTES, scratch::too_large());
        self::copy(path, copy)
    }
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(if from.is_dir() { to } else { to.parent().unwrap_or(to) })?;
    if from.is_file() {
        scratch::copy_file(from, to).with_context(|| format!("cannot copy {}", from.display()))?;
    }
    Ok(())
}

fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in path.components() {
        match part {
            Component::ParentDir => drop(plain.pop()),
            part => plain.push(part),
        }
    }
    plain
}
