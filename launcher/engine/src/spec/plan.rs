//! The description of a template.

use std::path::{Path, PathBuf};
use std::time::Duration;

use jvm::Invocation;
use jvm::options::CLASS_PATH;
use os::account::Account;
use os::signals::SignalSet;
use os::terminal::Terminals;
use os::words::Word;

use super::caller::Caller;
use super::pool::CheckpointPlan;
use super::rehearsal::Rehearsal;
use super::vm_inputs::VmInputs;
use crate::class_path::ClassPath;
use crate::recipe::program::Program;

/// What the user asks of the engine: a program, and how its zygote is to prepare it.
#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Spec {
    pub invocation: Invocation,
    /// Files that list arguments with which the template calls `main`.
    #[borsh(serialize_with = "os::words::write_paths", deserialize_with = "os::words::read_paths")]
    pub warmup: Vec<PathBuf>,
    pub warmup_runs: u32,
    /// Names of environment variables whose values belong to the key.
    pub key_variables: Vec<Word>,
    /// Whether a recipe may be used.
    pub warm: bool,
    /// Whether a build has started this program in place of a JDK's `java`. It then has no recipe.
    pub is_child: bool,
    /// Whether the run is to be followed by building and saving its templates.
    pub prepares: bool,
    #[borsh(skip)]
    pub idle_timeout: Option<Duration>,
    /// The command line that `ps` shows for the worker.
    pub title: Vec<Word>,
}

impl Spec {
    /// Whether the application's own code runs before `main`, and so in the template.
    pub fn runs_code_early(&self) -> bool {
        !(self.invocation.preload.is_empty() && self.invocation.natives.is_empty() && self.warmup.is_empty())
    }

    /// The main class, jar or module.
    pub fn program(&self) -> &[u8] {
        self.invocation.java.target.as_ref().map_or(b"", |target| &target.name)
    }
}

/// The kinds of template, each with what only it needs. `template/pipelines.rs` builds them.
#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub enum Kind {
    /// For `--fork`. None of the application's code runs in it.
    Exact,
    /// For `--fork` with `--preload`, `--natives` or `--warmup`.
    Preloaded,
    Warm(Box<Rehearsal>),
    /// Its workers are long-lived, and start at `main`. With the user that they run as.
    Pool(Option<Account>),
    /// Its workers are long-lived, and start inside `main`.
    Checkpoint(CheckpointPlan),
}

/// A spec, and what its template takes from the process that asked for it.
#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Plan {
    pub spec: Spec,
    pub kind: Kind,
    /// The first caller's working directory.
    #[borsh(serialize_with = "os::words::write_path", deserialize_with = "os::words::read_path")]
    pub directory: PathBuf,
    /// Whether the template works in that directory, and so serves only callers that are there too.
    pub is_tied_to_directory: bool,
    /// Without the entries of any one run.
    pub class_path: ClassPath,
    /// If an agent rewrites classes as they load, the options that have the run's agents do so and nothing else.
    pub rewriting_agents: Vec<Word>,
    /// The streams that must be terminals while application code runs in the template.
    pub terminals: Terminals,
    pub blocked_signals: SignalSet,
}

impl Plan {
    /// What recipes are matched against.
    pub fn program(&self) -> Option<Program> {
        let class_path = self.class_path.stable_in(&self.directory);
        Some(Program::new(self.spec.invocation.main_class(&self.directory)?, &class_path))
    }

    /// A template that is not tied to the first caller's directory does not need it to exist.
    pub fn boot_directory(&self) -> &Path {
        if self.is_tied_to_directory { &self.directory } else { Path::new("/") }
    }

    /// For the template that serves a zygote's runs until a warm one does.
    pub fn for_runs(spec: &Spec, caller: &Caller) -> Self {
        Self::new(spec, if spec.runs_code_early() { Kind::Preloaded } else { Kind::Exact }, caller)
    }

    pub fn new(spec: &Spec, kind: Kind, caller: &Caller) -> Self {
        Self {
            spec: spec.clone(),
            kind,
            directory: caller.directory.clone(),
            is_tied_to_directory: true,
            class_path: VmInputs::of(&spec.invocation).class_path(),
            rewriting_agents: Vec::new(),
            terminals: if spec.runs_code_early() { caller.terminals } else { Terminals::NONE },
            blocked_signals: caller.blocked_signals,
        }
    }

    pub fn rehearsal(&self) -> Option<&Rehearsal> {
        if let Kind::Warm(rehearsal) = &self.kind { Some(rehearsal) } else { None }
    }

    pub fn checkpoint(&self) -> Option<&CheckpointPlan> {
        if let Kind::Checkpoint(checkpoint) = &self.kind { Some(checkpoint) } else { None }
    }

    /// The file of the user's that the template is restored from.
    pub fn saved_checkpoint(&self) -> Option<&Path> {
        self.checkpoint()?.saved.as_deref()
    }

    pub fn serves_pool(&self) -> bool {
        matches!(self.kind, Kind::Pool(_) | Kind::Checkpoint(_))
    }

    /// The user that its workers become.
    pub fn account(&self) -> Option<&Account> {
        match &self.kind {
            Kind::Pool(account) | Kind::Checkpoint(CheckpointPlan { account, .. }) => account.as_ref(),
            Kind::Exact | Kind::Preloaded | Kind::Warm(_) => None,
        }
    }

    /// Has the template boot without the entries that belong to each run.
    pub fn open_class_path(&mut self, of_run: &ClassPath) {
        let options = &mut self.spec.invocation.java.vm;
        options.retain(|option| !option.starts_with(CLASS_PATH));
        options.push(of_run.boot_option());
        self.class_path = of_run.for_template();
    }

    /// Picks up the jars that were added to a wildcard's directory, or removed from it.
    pub fn refresh_wildcards(&mut self) {
        self.spec.invocation.java.refresh_wildcards();
        self.class_path = VmInputs::of(&self.spec.invocation).class_path();
    }

    /// Whether its template starts as a new process, which has none of its callers' memory.
    pub fn starts_clean(&self) -> bool {
        matches!(self.kind, Kind::Exact | Kind::Warm(_)) && self.spec.invocation.hooks.is_launcher
    }

    /// Whether it is for `--save`.
    pub fn is_for_saving(&self) -> bool {
        self.checkpoint().is_some_and(|checkpoint| checkpoint.save_to.is_some())
    }

    pub fn may_be_saved(&self) -> bool {
        self.starts_clean() || self.is_for_saving()
    }

    /// Whether the template outlasts changes to the class path that leave its own classes as they are. A VM with an
    /// archive has checked the jars as it booted, and an embedder's code may have loaded any class.
    pub fn follows_edits(&self) -> bool {
        let invocation = &self.spec.invocation;
        matches!(self.kind, Kind::Exact)
            && !invocation.hooks.runs_embedder_code
            && !VmInputs::of(invocation).has_archive()
    }

    /// Whether any of the application's code runs in the template.
    pub fn runs_code_early(&self) -> bool {
        match self.kind {
            Kind::Exact => false,
            Kind::Pool(_) => self.spec.runs_code_early(),
            Kind::Preloaded | Kind::Warm(_) | Kind::Checkpoint(_) => true,
        }
    }
}
