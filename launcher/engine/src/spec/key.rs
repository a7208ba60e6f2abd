//! The key decides which zygote may serve a run.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use borsh::BorshSerialize;
use jvm::options::CLASS_PATH;
use os::libc_state;
use os::limits::{Resource, Scheduling};
use os::signals::SignalSet;
use os::terminal::Terminals;
use os::words::{self, Word};

use super::Plan;
use super::caller::Caller;
use super::identity::Identity;
use super::vm_inputs::VmInputs;

/// What the loader, the C library and the VM read from the environment once.
const BOOT_VARIABLES: [&str; 11] = [
    "LANG",
    "LANGUAGE",
    "LOCPATH",
    "GCONV_PATH",
    "TZ",
    "TZDIR",
    "HOME",
    "GLIBC_TUNABLES",
    "JAVA_TOOL_OPTIONS",
    "JAVA_COMPILER",
    "JDK_AOT_VM_OPTIONS",
];
const BOOT_VARIABLE_PREFIXES: [&str; 4] = ["LC_", "LD_", "MALLOC_", "_JAVA_"];
/// The VM sizes its heap and stacks by these.
const BOOT_LIMITS: [Resource; 3] = [Resource::RLIMIT_AS, Resource::RLIMIT_DATA, Resource::RLIMIT_STACK];

/// The fields that select a zygote. Runs that differ in one of them get zygotes of their own.
#[derive(BorshSerialize)]
struct Selection<'a> {
    launcher: &'a [u8],
    libjvm: &'a [u8],
    vm_options: Vec<&'a Word>,
    /// With its wildcards unexpanded.
    class_path: Option<&'a [u8]>,
    launch_mode: Option<u8>,
    program: &'a [u8],
    shows_version: bool,
    shows_modules: bool,
    shows_on_stdout: bool,
    natives: Vec<&'a [u8]>,
    preload: Vec<&'a [u8]>,
    warmup: Vec<&'a [u8]>,
    warmup_runs: u32,
    directory: Option<&'a [u8]>,
    variables: Vec<Word>,
    terminals: Terminals,
    blocked_signals: SignalSet,
    memory_limits: [u64; 3],
    processors: &'a str,
    scheduling: Scheduling,
    privileges: &'a [(&'static str, String)],
}

/// The fields that change as files do. A run that differs only in these replaces the zygote.
#[derive(BorshSerialize)]
struct Revision<'a> {
    expanded_class_path: Vec<&'a Word>,
    launcher_inode: u64,
    launcher_size: u64,
    launcher_modified: (i64, i64),
}

#[derive(Clone)]
pub struct Key {
    /// The whole key. A zygote that is sent another is out of date and retires.
    pub exact: Word,
    /// A hash of the [`Selection`].
    slot: u64,
    cgroup: u64,
}

fn hash(value: &impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl Key {
    pub fn of(plan: &Plan, inputs: &VmInputs, caller: &Caller, identity: &Identity) -> Result<Self> {
        let (spec, invocation) = (&plan.spec, &plan.spec.invocation);
        let java = &invocation.java;
        let (expanded_class_path, vm_options) =
            java.vm.iter().partition(|option| option.starts_with(CLASS_PATH));
        let launcher = std::env::current_exe().context("cannot find the launcher's own file")?;
        let wildcards = java.class_path_pattern.as_deref().filter(|pattern| pattern.contains(&b'*'));
        let mut exact = borsh::to_vec(&Selection {
            launcher: words::of(&launcher),
            libjvm: words::of(&invocation.libjvm),
            vm_options,
            class_path: wildcards.or(java.last(CLASS_PATH)),
            launch_mode: java.target.as_ref().map(|target| target.mode as u8),
            program: spec.program(),
            shows_version: java.queries.show_version,
            shows_modules: java.queries.resolved_modules,
            shows_on_stdout: java.queries.to_stdout,
            natives: as_words(&invocation.natives),
            preload: as_words(&invocation.preload),
            warmup: as_words(&spec.warmup),
            warmup_runs: spec.warmup_runs,
            directory: depends_on_directory(plan, inputs).then(|| words::of(&plan.directory)),
            variables: variables(&spec.key_variables),
            terminals: plan.terminals,
            blocked_signals: plan.blocked_signals,
            memory_limits: BOOT_LIMITS.map(|resource| caller.limits.get(resource).soft),
            processors: caller.status.get("Cpus_allowed"),
            scheduling: Scheduling::current(),
            privileges: &identity.privileges,
        })?;
        let slot = hash(&exact);
        let build = std::fs::metadata("/proc/self/exe")?;
        let revision = Revision {
            expanded_class_path,
            launcher_inode: build.ino(),
            launcher_size: build.size(),
            launcher_modified: (build.mtime(), build.mtime_nsec()),
        };
        revision.serialize(&mut exact)?;
        Ok(Self { exact, slot, cgroup: hash(&identity.cgroup) })
    }

    /// The stem of its files in the runtime directory. A foreground zygote serves every cgroup.
    pub fn name(&self, foreground: bool) -> String {
        if foreground {
            format!("{:016x}-fg", self.slot)
        } else {
            format!("{:016x}", hash(&(self.slot, self.cgroup)))
        }
    }

    pub fn digest(&self) -> u64 {
        hash(&self.exact)
    }
}

fn as_words(paths: &[PathBuf]) -> Vec<&[u8]> {
    paths.iter().map(|path| words::of(path)).collect()
}

fn depends_on_directory(plan: &Plan, inputs: &VmInputs) -> bool {
    plan.spec.runs_code_early()
        || inputs.values(b"-Duser.dir=").next().is_some()
        || inputs.class_path().iter().chain(&inputs.other_paths()).any(|path| path.is_relative())
}

fn variables(asked: &[Word]) -> Vec<Word> {
    let mut entries = libc_state::environment();
    entries.retain(|entry| {
        let name = words::split_once(entry, b'=').0;
        BOOT_VARIABLES.contains(&words::name(name))
            || BOOT_VARIABLE_PREFIXES.iter().any(|prefix| name.starts_with(prefix.as_bytes()))
            || asked.iter().any(|asked| asked == name)
    });
    // A name on its own tells "asked for and unset" from "not asked for".
    entries.extend_from_slice(asked);
    entries.sort();
    entries.dedup();
    entries
}
