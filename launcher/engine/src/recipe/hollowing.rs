//! Keeps a learned sample from running the project's tests, whichever framework and settings it has.
//!
//! Before any process reads a class of a test, the guard replaces it with one that has the same members and no code.
//! A compiler or a packager can still use that. If a sample's goal is one that the user has named, nothing is known
//! about it, and so this is done to all of the project's classes.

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
    outputs: Vec<String>,
    test_outputs: Vec<String>,
}

impl Hollowing {
    pub fn new(description: &Description, scratch: &Path) -> Self {
        let has_learned = description.samples.iter().any(|sample| sample.learned.is_some());
        let rules = description.learn.clone().filter(|_| has_learned).unwrap_or_default();
        Self { scratch: scratch.into(), outputs: rules.outputs, test_outputs: rules.test_outputs }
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
        let is_in =
            |folders: &[String]| inside.iter().any(|part| folders.iter().any(|folder| part == &**folder));
        inside.extension().is_some_and(|ending| ending == "class")
            && (is_in(&self.test_outputs) || (is_in(&self.outputs) && self.scratch.join(MARK).exists()))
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
