//! Every message between the roles.

use std::io::Write;
use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};
use os::Pid;
use os::account::Account;
use os::file_stamps::FileStamps;
use os::keyrings::Invitation;
use os::limits::Limits;
use os::oom::OomScore;
use os::process::WaitStatus;
use os::signals::SignalSet;
use os::terminal::Terminals;
use os::words::Word;

use super::learned::Usage;
use super::warm::{Assumptions, Surroundings, UsedLoader};
use crate::class_path::ClassPath;
use crate::class_path::loaded::LoadedAhead;

/// Client to supervisor.
#[derive(Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub enum Request {
    Status,
    Run(Box<RunRequest>),
    /// As [`Self::Status`], once the supervisor has brought its journal up to date.
    Journal,
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct RunRequest {
    pub key: Word,
    pub waits_for_boot: bool,
    /// Whether the templates are to be built and saved after this run.
    pub prepares: bool,
    /// Whether a build has started it.
    pub is_child: bool,
    pub directory: Word,
    pub idle_seconds: Option<u64>,
    pub limits: Limits,
    pub oom_score: OomScore,
    /// Present if a warm template may serve the run.
    pub surroundings: Option<Surroundings>,
}

/// Supervisor or worker to client.
#[derive(Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub enum Reply {
    /// A [`Status`](super::status::Status) as JSON, so that other versions of the launcher can read it.
    Status(String),
    /// The supervisor is alive and has no worker yet.
    Wait,
    /// This worker now reads the connection, and expects a [`Launch`].
    Worker {
        pid: Pid,
        is_warm: bool,
    },
    /// Application code may run from here on, so the client must not run it again.
    Started,
    Declined(String),
    /// This zygote is ending. The client may start a new one and ask again.
    Retired(String),
    /// This zygote cannot serve the caller's cgroup or OOM score. The client is to look for a background one under
    /// this scope.
    OtherScope(u64),
    /// The VM or the main class failed as it would under `java`.
    BootFailed(Transcript, i32),
    Changed(WaitStatus),
}

/// What the VM printed as it started, which every run under `java` would show.
#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Transcript {
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

impl Transcript {
    /// A closed or full stream is the program's to notice, as it would be under `java`.
    pub fn replay(&self) {
        if !self.stderr.is_empty() {
            let _ = std::io::stderr().write_all(&self.stderr);
        }
        if !self.stdout.is_empty() {
            let _ = std::io::stdout().write_all(&self.stdout).and_then(|()| std::io::stdout().flush());
        }
    }
}

/// Client to worker, with descriptors: the working directory, the lifeline, one for each of `numbers`,
/// the controlling terminal if `has_terminal`, and a channel for [`SpawnRequest`]s if `starts_children`.
#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Launch {
    pub title: Vec<Word>,
    pub arguments: Vec<Word>,
    pub environment: Vec<Word>,
    pub directory: Word,
    pub numbers: Vec<i32>,
    pub terminals: Terminals,
    pub umask: u32,
    pub ignored_signals: SignalSet,
    pub pool_index: Option<u16>,
    pub per_run: PerRun,
    pub has_terminal: bool,
    pub starts_children: bool,
    /// Present if the caller's session keyring is not the zygote's.
    pub keyring: Option<Invitation>,
}

/// The part of the VM's options that each worker applies for itself.
#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct PerRun {
    pub properties: Vec<TakenOption>,
    pub class_path: ClassPath,
    pub agents: Vec<Agent>,
}

/// A `-javaagent` option, with what its jar's manifest says.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Agent {
    /// Its place counts the run's properties too.
    pub given: TakenOption,
    pub jar: Word,
    pub arguments: Option<Word>,
    pub premain_class: String,
    /// The lines of the manifest that ask for capabilities.
    pub capabilities: Word,
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct TakenOption {
    /// As given, such as `-Dname=value`.
    pub option: Word,
    /// How many of the template's input arguments came after it on the command line.
    pub followed_by: u32,
}

impl From<&Word> for TakenOption {
    fn from(option: &Word) -> Self {
        Self { option: option.clone(), followed_by: 0 }
    }
}

/// Worker to client, with descriptors: the child's three streams, the working directory, and a pipe
/// that is to receive the child's exit value as one byte.
pub type SpawnRequest = os::exec::Program;

/// Client to worker: the child, or `None` if it could not be started.
pub type SpawnReply = Option<Pid>;

/// Template to supervisor. In the other direction goes one byte for each fork, with the spare's channel.
#[derive(BorshSerialize, BorshDeserialize)]
pub enum TemplateEvent {
    /// Application code is about to run. The step has a time limit of its own.
    Step(String),
    DependsOn(FileStamps),
    /// What an exact template has taken from the class path.
    Loaded(Box<LoadedAhead>),
    /// The pages that it has used itself, as a guess at those that its runs will.
    Touched(Pages),
    /// Something for the log.
    Note(String),
    /// The index of the sample that is to blame if the template fails now.
    Rehearses(Option<u32>),
    /// The percentage of the rehearsal that is over.
    Progress(u8),
    /// That sample has not run to its usual end. Unlike what a sample leaves behind, this can be due to timing.
    SampleFailed,
    /// What a rehearsal has shown the program to keep.
    Assumes(Box<Assumptions>),
    /// The files outside the scratch directory that a rehearsal has read.
    HasRead(Vec<Word>),
    /// Comes with one descriptor for each listener.
    Frozen {
        listeners: Vec<String>,
        delete_on_exit: Vec<Word>,
    },
    Refused(String),
    /// Comes with the channel for a pool template's [`SocketRequest`](super::pool::SocketRequest)s.
    SocketRequests,
}

/// The byte that asks a template for a spare.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum SpareKind {
    #[default]
    Free,
    /// For the check of a warm template.
    Confined,
    /// It serves no run, and lends its memory to be saved.
    Lender,
}

/// Lender to the process that saves it: the stamps of the jars that it holds and its needs, or why it cannot be saved.
pub type Loan = Result<(FileStamps, Needs), String>;

/// What a saved process asks of the machine that restores it.
#[derive(BorshSerialize, BorshDeserialize)]
pub struct Needs {
    /// The lowest limit on open files under which it works.
    pub descriptors: u64,
    pub largest_heap: u64,
    /// Why it runs only on processors like the one that it started on, if that is so.
    pub tie_to_processor: Option<String>,
}

/// What a restored process is told by the one that it has replaced.
#[derive(BorshSerialize, BorshDeserialize)]
pub struct Arrival {
    pub destiny: Destiny,
    pub held_jars: FileStamps,
    /// Whether any of its files is a copy of the one that it knew.
    pub has_copies: bool,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub enum Destiny {
    /// With the number of its channel to the supervisor, and the user that a pool's workers become.
    Template(i32, Option<Account>),
    /// It continues the program by itself, with the descriptors that it has.
    Alone(Box<Launch>),
}

/// Supervisor to spare.
#[derive(BorshSerialize, BorshDeserialize)]
pub enum SpareOrder {
    Prefault(Pages),
    /// With the `cgroup.procs` files of a caller that is expected. The spare then serves only a caller from there.
    Visit(Vec<Word>),
    /// Comes with the client's connection.
    Serve(Box<Assignment>),
    /// Comes with the channels for socket requests and for a pool's orders.
    JoinPool,
}

#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub struct Assignment {
    pub caller_pid: Pid,
    pub caller_uid: u32,
    pub limits: Limits,
    /// `None` if the worker keeps the one that it has.
    pub oom_score: Option<OomScore>,
    pub reports_pages: bool,
    /// The `cgroup.procs` files of the caller's groups, where they differ from the zygote's.
    pub cgroup_entrances: Vec<Word>,
    /// Whether the JVMs that the program starts are to be forked too.
    pub forks_java: bool,
}

/// Spare or worker to supervisor.
#[derive(BorshSerialize, BorshDeserialize)]
pub enum WorkerEvent {
    Ready(Pid),
    Failed(String),
    Used(Usage),
    /// A hash for each class loader of a warm run that had only jars, found no twin, and loaded many classes.
    ColdLoaders(Vec<i32>),
    Touched(Pages),
    /// The run is over. Only a warm run lists its class loaders.
    Ended(Vec<UsedLoader>),
}

#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub struct Pages {
    pub written: Vec<Range<u64>>,
    pub read: Vec<Range<u64>>,
}
