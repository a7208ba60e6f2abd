//! Records the files that rehearsed runs read, and in which round each was last read.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use os::file_stamps::FileStamps;
use os::watch::Access;

use crate::confine::{Denial, Observer};

/// The kernel's files change all the time, and nothing could be concluded from them.
const UNWATCHED: [&str; 3] = ["/proc", "/sys", "/dev"];

/// Stands in for the class-path entries that real runs add, and shows what is looked for in them.
pub fn probe_entry(scratch: &Path) -> PathBuf {
    scratch.join("class-path")
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Place {
    /// Relative to the working directory of the sample with this index.
    Input(usize, PathBuf),
    /// Relative to the probe entry.
    Resource(PathBuf),
    Outside(PathBuf),
}

pub struct Use {
    pub last_round: usize,
    /// Whether the file was there when it was first used.
    pub existed: bool,
    /// For a place outside the scratch directory, its state then.
    pub stamps: FileStamps,
}

pub struct Run {
    pub round: usize,
    pub sample: usize,
    pub directory: PathBuf,
    /// The files that it has written. Their names may be random, and so occur in no other round.
    pub made: HashSet<PathBuf>,
}

#[derive(Default)]
pub struct Record {
    scratch: PathBuf,
    /// Nothing is recorded between runs.
    pub run: Option<Run>,
    /// By place, and by whether the content was read and not only the attributes.
    pub uses: HashMap<(Place, bool), Use>,
    /// The template cannot have kept these files, so it does not depend on them. A child may have printed one, though.
    read_by_children: HashSet<PathBuf>,
    pub first_denial: Option<Denial>,
    /// The last round that asked whether a stream is a terminal.
    pub asked_for_terminal: Option<usize>,
}

/// Shared between the guard thread, which writes it, and the rehearsing thread.
#[derive(Clone)]
pub struct FileTrace(Arc<Mutex<Record>>);

impl FileTrace {
    pub fn new(scratch: &Path) -> Self {
        Self(Arc::new(Mutex::new(Record { scratch: scratch.into(), ..Record::default() })))
    }

    /// A confined thread must not use a file while it holds this, since the guard would wait for it.
    pub fn record(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for FileTrace {
    fn on_allowed(&mut self, thread: os::Pid, access: &Access) {
        let mut record = self.record();
        match access {
            Access::Read(path) if thread.is_thread_here() => record.note(path, true),
            Access::Look(path) if thread.is_thread_here() => record.note(path, false),
            Access::Read(path) if record.is_outside(path) => _ = record.read_by_children.insert(path.clone()),
            Access::Change { path, .. } => {
                record.run.iter_mut().for_each(|run| _ = run.made.insert(path.clone()))
            }
            Access::TerminalQuery => {
                record.asked_for_terminal =
                    record.run.as_ref().map(|run| run.round).or(record.asked_for_terminal)
            }
            _ => {}
        }
    }

    fn on_denied(&mut self, denial: Denial) {
        denial.note_in(&mut self.record().first_denial);
    }
}

impl Record {
    /// The files that were read outside the scratch directory and the JDK.
    pub fn read_outside(&self, jdk: &Path) -> Vec<os::words::Word> {
        let own = self.uses.keys().filter_map(|used| match used {
            (Place::Outside(path), true) => Some(path),
            _ => None,
        });
        let all = own.chain(&self.read_by_children);
        all.filter(|path| !path.starts_with(jdk)).map(|path| os::words::of(path).into()).collect()
    }

    fn is_outside(&self, path: &Path) -> bool {
        !path.starts_with(&self.scratch) && !UNWATCHED.iter().any(|root| path.starts_with(root))
    }

    fn note(&mut self, path: &Path, is_read: bool) {
        let Some(run) = self.run.as_ref().filter(|run| !run.made.contains(path)) else { return };
        let place = if let Ok(inside) = path.strip_prefix(&run.directory) {
            Place::Input(run.sample, inside.into())
        } else if let Ok(inside) = path.strip_prefix(probe_entry(&self.scratch)) {
            Place::Resource(inside.into())
        } else if self.is_outside(path) {
            Place::Outside(path.into())
        } else {
            return;
        };
        let is_outside = matches!(place, Place::Outside(_));
        let first_use = || {
            let mut stamps = FileStamps::default();
            match (is_outside, is_read) {
                (true, true) => stamps.add_listing(path),
                (true, false) => stamps.add(path),
                (false, _) => {}
            }
            Use { last_round: 0, existed: path.exists(), stamps }
        };
        self.uses.entry((place, is_read)).or_insert_with(first_use).last_round = run.round;
    }
}
