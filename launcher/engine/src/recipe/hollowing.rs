//! Keeps a learned sample from running the project's tests, whichever framework and settings it has.
//!
//! Before any process reads a class file in the scratch directory, the guard replaces it with one that has the same
//! members and no code. A compiler or a packager can still use that. A project can put its tests anywhere, so the recipe
//! names the folders that are spared: those of the program itself, which may be a processor that the build needs.
//! If a sample's goal is one that the user has named, nothing is known about it, and so no folder is spared.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use jvm::class_file::ClassFile;
use nix::errno::Errno;
use os::watch::Access;

use super::format::{Description, Sample};

/// While this file is in the scratch directory, every class is hollowed. A guard does not know which sample runs.
const MARK: &str = "runs-no-class";

pub fn announce(scratch: &Path, sample: &Sample) -> Result<()> {
    let _ = fs::remove_file(scratch.join(MARK));
    if sample.learned.as_ref().is_some_and(|origin| origin.runs_no_class) {
        File::create(scratch.join(MARK))?;
    }
    Ok(())
}

pub struct Hollowing {
    scratch: PathBuf,
    /// If there are none, nothing is hollowed.
    program_outputs: Vec<String>,
}

impl Hollowing {
    pub fn new(description: &Description, scratch: &Path) -> Self {
        let has_learned = description.samples.iter().any(|sample| sample.learned.is_some());
        let rules = description.learn.clone().filter(|_| has_learned).unwrap_or_default();
        Self { scratch: scratch.into(), program_outputs: rules.program_outputs }
    }

    /// For a call that is about to go on.
    pub fn prepare(&self, accesses: &[Access]) -> nix::Result<()> {
        match accesses {
            [Access::Read(path)] if self.applies_to(path) => hollow(path).map_err(|_| Errno::EACCES),
            _ => Ok(()),
        }
    }

    fn applies_to(&self, path: &Path) -> bool {
        let Ok(inside) = path.strip_prefix(&self.scratch) else { return false };
        let is_in = |folder: &String| inside.ancestors().any(|ancestor| ancestor.ends_with(folder));
        !self.program_outputs.is_empty()
            && inside.extension().is_some_and(|ending| ending == "class")
            && (!self.program_outputs.iter().any(is_in) || self.scratch.join(MARK).exists())
            // The guard is not confined, so neither `..` nor a link may lead it elsewhere.
            && path.parent().and_then(|it| it.canonicalize().ok()).is_some_and(|it| it.starts_with(&self.scratch))
    }
}

fn hollow(path: &Path) -> Result<()> {
    // No VM loads what is missing or is not a class.
    let Ok(bytes) = fs::read(path) else { return Ok(()) };
    let Ok(class) = ClassFile::parse(&bytes) else { return Ok(()) };
    let hollowed = class.hollowed()?;
    if hollowed != bytes {
        let (found, mut draft) =
            (path.metadata()?, tempfile::NamedTempFile::new_in(path.parent().context("no folder")?)?);
        draft.write_all(&hollowed)?;
        draft.as_file().set_modified(found.modified()?)?;
        draft.as_file().set_permissions(found.permissions())?;
        draft.persist(path)?;
    }
    Ok(())
}
