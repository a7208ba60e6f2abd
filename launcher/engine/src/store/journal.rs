//! What `--explain` is told: each program's recent runs, and the state of the zygotes that have served them.
//!
//! A program has one file, to which records are appended as lines of JSON. A later record of the same run or zygote
//! replaces an earlier one. The reasons in it have lost whatever may be secret.

use std::collections::HashSet;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use jvm::options::Mode;
use os::limits::{Limit, Resource};
use os::{Pid, procfs, words};
use serde::{Deserialize, Serialize};

use super::runtime_dir::{JOURNAL, RuntimeDir};
use super::score::Timestamp;
use crate::recipe::lesson::Lesson;
use crate::spec::Spec;
use crate::spec::key::hash;
use crate::wire::warm::UsedLoader;

/// A larger file is cut down to its latest records.
const LARGEST_FILE: u64 = 256 << 10;
/// Of each way of being served, so that a few direct runs outlast thousands of forked ones.
pub const RUNS_KEPT: usize = 20;
/// A build starts a JVM through a shell, and perhaps through a wrapper script.
const GENERATIONS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Served {
    /// The run required a fork, and so did not start.
    Refused,
    Directly,
    Forked,
    CompiledAhead,
    Rehearsed,
}

/// What people take for one program, whatever its options.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProgramName {
    /// A main class, a module, or the path of a jar.
    pub name: String,
    /// Whether a build has started it.
    pub is_child: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RunRecord {
    pub started: Timestamp,
    /// The client's, and then any worker's.
    pub pids: Vec<Pid>,
    /// The client's parent comes first.
    pub ancestors: Vec<Pid>,
    pub directory: String,
    pub served: Served,
    /// Why it was served no better.
    pub reasons: Vec<String>,
    /// `None` until it has ended.
    pub micros: Option<u64>,
    pub zygote: Option<Pid>,
    pub build: Option<BuildRecord>,
}

/// For a run of a tool whose recipe learns.
#[derive(Clone, Serialize, Deserialize)]
pub struct BuildRecord {
    pub recipe: String,
    pub lessons: Vec<Lesson>,
    /// Why the run could teach nothing, whatever its goals.
    pub obstacle: Option<String>,
    pub loaders: Vec<UsedLoader>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ZygoteRecord {
    pub pid: Pid,
    pub started: Timestamp,
    /// Its first caller's.
    pub directory: String,
    pub memory_bytes: u64,
    pub background_millis: u64,
    /// The paths of its images start with this.
    pub images: Option<String>,
    pub activity: Option<Activity>,
    /// What keeps its runs from being faster, or its templates from being saved.
    pub reasons: Vec<String>,
}

/// Work that is going on in the background.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Activity {
    pub what: String,
    pub percent: Option<u8>,
}

#[derive(Serialize, Deserialize)]
pub enum Record {
    Run(RunRecord),
    Zygote(ZygoteRecord),
}

pub struct Journal {
    pub program: ProgramName,
    /// The newest come first.
    pub runs: Vec<RunRecord>,
    pub zygotes: Vec<ZygoteRecord>,
}

impl ProgramName {
    pub fn of(spec: &Spec, directory: &Path) -> Self {
        let is_jar = spec.invocation.java.target.as_ref().is_some_and(|target| target.mode == Mode::Jar);
        let jar = || directory.join(words::path(spec.program())).components().collect::<std::path::PathBuf>();
        // A build names its JVM's jar anew each time.
        let name = match is_jar && !spec.is_child {
            true => jar().to_string_lossy().into(),
            false => spec.invocation.main_class(directory).unwrap_or_default(),
        };
        Self { name, is_child: spec.is_child }
    }

    fn file_name(&self) -> String {
        format!("{:016x}", hash(&(&self.name, self.is_child)))
    }
}

pub fn ancestors_of(process: Pid) -> Vec<Pid> {
    let parent =
        |child: &Pid| procfs::stat(child).ok().filter(|it| it.ppid > 1).map(|it| Pid::from_raw(it.ppid));
    std::iter::successors(parent(&process), parent).take(GENERATIONS).collect()
}

fn lines(program: &ProgramName, records: impl Iterator<Item = Record>) -> Vec<u8> {
    let line = |record| serde_json::to_vec(&(program, record)).ok();
    records.filter_map(line).flat_map(|line| line.into_iter().chain([b'\n'])).collect()
}

/// A record that cannot be written is lost, and nothing else.
pub fn append(
    directory: &RuntimeDir,
    program: &ProgramName,
    records: Vec<Record>,
    may_create: bool,
) -> Option<()> {
    let (name, text) = (program.file_name(), lines(program, records.into_iter()));
    let mut file = File::options()
        .append(true)
        .create(may_create)
        .mode(0o600)
        .open(directory.file(&name, JOURNAL))
        .ok()?;
    let size = file.metadata().ok()?.len() + text.len() as u64;
    // Writing past the caller's `ulimit -f` would kill the client with SIGXFSZ.
    (size <= Limit::of(Resource::RLIMIT_FSIZE).soft).then(|| file.write_all(&text).ok())??;
    if size > LARGEST_FILE {
        let latest = Journal::read(directory, &name).map(Journal::latest).unwrap_or_default();
        directory.write(&name, JOURNAL, &latest).ok()?;
    }
    Some(())
}

impl Journal {
    /// Lines that are damaged, or from another version, are skipped.
    fn read(directory: &RuntimeDir, name: &str) -> Option<Self> {
        let text = std::fs::read(directory.file(name, JOURNAL)).ok()?;
        let records = text.rsplit(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok());
        let (mut journal, mut seen) = (None, HashSet::new());
        for (program, record) in records {
            let Self { runs, zygotes, .. } =
                journal.get_or_insert_with(|| Self { program, runs: Vec::new(), zygotes: Vec::new() });
            match record {
                Record::Run(run) if seen.insert((run.pids.first().copied(), run.started)) => runs.push(run),
                Record::Zygote(zygote) if seen.insert((Some(zygote.pid), zygote.started)) => {
                    zygotes.push(zygote)
                }
                _ => {}
            }
        }
        journal.iter_mut().for_each(|it| it.runs.sort_by_key(|run| std::cmp::Reverse(run.started)));
        journal
    }

    pub fn all(directory: &RuntimeDir) -> Vec<Self> {
        directory.names(JOURNAL).iter().filter_map(|name| Self::read(directory, name)).collect()
    }

    pub fn forget_all(directory: &RuntimeDir) {
        directory.names(JOURNAL).iter().for_each(|name| directory.remove(name, JOURNAL));
    }

    /// The text of a shorter file.
    fn latest(mut self) -> Vec<u8> {
        let mut counts = [0; Served::Rehearsed as usize + 1];
        self.runs.retain(|run| {
            counts[run.served as usize] += 1;
            counts[run.served as usize] <= RUNS_KEPT
        });
        self.zygotes.truncate(RUNS_KEPT);
        let runs = self.runs.into_iter().rev().map(Record::Run);
        let text = lines(&self.program, self.zygotes.into_iter().rev().map(Record::Zygote).chain(runs));
        // Otherwise each further record would have the file rewritten. A line that loses its start is skipped.
        text[text.len().saturating_sub(LARGEST_FILE as usize / 2)..].into()
    }
}
