//! The description of a template.

use std::path::{Path, PathBuf};
use std::time::Duration;

use jvm::Invocation;
use jvm::options::CLASS_PATH;
use os::signals::SignalSet;
use os::terminal::Terminals;
use os::words::Word;

use super::caller::Caller;
use super::pool::PoolPlan;
use super::rehearsal::Rehearsal;
use super::vm_inputs::VmInputs;
use crate::class_path::ClassPath;
use crate::recipe::program::Program;

/// What the user asks of the engine: a program, and how its zygote is to prepare it.
#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Spec {
    pub invocation: Invocation,
    /// Files that list arguments with which the template calls `main`.
    #[borsh(skip)]
    pub warmup: Vec<PathBuf>,
    pub warmup_runs: u32,
    /// Names of environment variables whose values belong to the key.
    pub key_variables: Vec<Word>,
    /// Whether a recipe may be used.
    pub warm: bool,
    /// Whether a forked program has started this one in place of its own JDK's `java`.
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

/// What a template's workers are for.
#[derive(Clone, Copy, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub enum Purpose {
    /// Each serves one client, and is usually short-lived.
    Runs,
    /// They are a pool's long-lived workers.
    Pool,
}

/// A spec, and what its template takes from the process that asked for it.
#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Plan {
    pub spec: Spec,
    pub purpose: Purpose,
    /// The first caller's working directory.
    #[borsh(serialize_with = "os::words::write_path", deserialize_with = "os::words::read_path")]
    pub directory: PathBuf,
    /// Whether the template works in that directory, and so serves only callers that are there too.
    pub is_tied_to_directory: bool,
    /// Without the entries of any one run.
    pub class_path: ClassPath,
    /// The streams that must be terminals while application code runs in the template.
    pub terminals: Terminals,
    pub blocked_signals: SignalSet,
    #[borsh(skip)]
    pub pool: PoolPlan,
    /// Present for a warm template.
    pub rehearsal: Option<Rehearsal>,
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

    pub fn new(spec: &Spec, purpose: Purpose, caller: &Caller) -> Self {
        Self {
            spec: spec.clone(),
            purpose,
            directory: caller.directory.clone(),
            is_tied_to_directory: true,
            class_path: VmInputs::of(&spec.invocation).class_path(),
            terminals: if spec.runs_code_early() { caller.terminals } else { Terminals::NONE },
            blocked_signals: caller.blocked_signals,
            pool: PoolPlan::default(),
            rehearsal: None,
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
        self.purpose == Purpose::Runs
            && self.spec.invocation.hooks.is_launcher
            && !self.spec.runs_code_early()
    }

    /// As [`Spec::runs_code_early`], and true also if the template runs samples or the first part of `main`.
    pub fn runs_code_early(&self) -> bool {
        self.spec.runs_code_early() || self.pool.checkpoint_time.is_some() || self.rehearsal.is_some()
    }
}
