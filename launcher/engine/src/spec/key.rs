//! The key decides which zygote may serve a run.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use borsh::BorshSerialize;
use jvm::options::CLASS_PATH;
use os::attributes::Attributes;
use os::libc_state;
use os::limits::Resource;
use os::signals::SignalSet;
use os::terminal::Terminals;
use os::words::{self, Word};

use super::Plan;
use super::caller::Caller;
use super::identity::Identity;
use super::secrets::is_telling;
use crate::class_path::ClassPath;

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
    /// With the agents that rewrite classes.
    vm_options: Vec<&'a Word>,
    /// With its wildcards unexpanded.
    class_path: ClassPath,
    launch_mode: Option<u8>,
    program: &'a [u8],
    is_child: bool,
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
    attributes: &'a Attributes,
    privileges: &'a [(&'static str, String)],
}

/// The fields that change as files do. A run that differs only in these replaces the zygote.
#[derive(BorshSerialize)]
struct Revision<'a> {
    expanded_class_path: &'a ClassPath,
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
    /// Tells apart zygotes of one slot whose callers' cgroups cannot share one. The first has scope 0.
    pub scope: u64,
}

/// Files are named by this, so it rests only on specified formats. Rust's own hashing may change with its version.
pub fn hash(value: &impl BorshSerialize) -> u64 {
    os::file_stamps::checksum_of(&borsh::to_vec(value).unwrap_or_default()) as u64
}

impl<'a> Selection<'a> {
    fn of(plan: &'a Plan, caller: &'a Caller, identity: &'a Identity, launcher: &'a Path) -> Self {
        let (spec, invocation) = (&plan.spec, &plan.spec.invocation);
        let java = &invocation.java;
        let options = java.vm.iter().filter(|option| !option.starts_with(CLASS_PATH));
        let wildcards = java.class_path_pattern.as_deref().filter(|pattern| pattern.contains(&b'*'));
        Self {
            launcher: words::of(launcher),
            libjvm: words::of(&invocation.libjvm),
            vm_options: options.chain(&plan.rewriting_agents).collect(),
            class_path: wildcards.map_or_else(|| plan.class_path.clone(), ClassPath::parse),
            launch_mode: java.target.as_ref().map(|target| target.mode as u8),
            program: spec.program(),
            is_child: spec.is_child,
            shows_version: java.queries.show_version,
            shows_modules: java.queries.resolved_modules,
            shows_on_stdout: java.queries.to_stdout,
            natives: as_words(&invocation.natives),
            preload: as_words(&invocation.preload),
            warmup: as_words(&spec.warmup),
            warmup_runs: spec.warmup_runs,
            directory: plan.is_tied_to_directory.then(|| words::of(&plan.directory)),
            variables: variables(&spec.key_variables),
            terminals: plan.terminals,
            blocked_signals: plan.blocked_signals,
            memory_limits: BOOT_LIMITS.map(|resource| caller.limits.get(resource).soft),
            attributes: &caller.attributes,
            privileges: &identity.privileges,
        }
    }
}

/// One named part of a key.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub name: &'static str,
    pub digest: u64,
    /// For people. It leaves out the values of variables and properties, which may be secret.
    pub shown: String,
}

pub(super) fn parts(plan: &Plan, caller: &Caller, identity: &Identity) -> Vec<Part> {
    fn part(name: &'static str, value: &impl BorshSerialize, shown: &[&[u8]]) -> Part {
        let digest = hash(value);
        Part { name, digest, shown: String::from_utf8_lossy(&shown.join(&b' ')).into_owned() }
    }
    fn name_of(entry: &[u8]) -> &[u8] {
        words::split_once(entry, b'=').0
    }
    let launcher = std::env::current_exe().unwrap_or_default();
    let key = Selection::of(plan, caller, identity, &launcher);
    let options =
        key.vm_options.iter().map(|option| if option.starts_with(b"-D") { name_of(option) } else { option });
    let early_code = [&key.natives[..], &key.preload, &key.warmup].concat();
    vec![
        part("launcher", &key.launcher, &[key.launcher]),
        part("JDK", &key.libjvm, &[words::of(&plan.spec.invocation.jdk.home)]),
        part("program", &(key.launch_mode, key.program, key.is_child), &[key.program]),
        part("class path", &key.class_path, &[&key.class_path.text()]),
        part(
            "VM options",
            &(&key.vm_options, key.shows_version, key.shows_modules, key.shows_on_stdout),
            &options.collect::<Vec<_>>(),
        ),
        part("preload and warm-up", &(&key.natives, &key.preload, &key.warmup, key.warmup_runs), &early_code),
        part("directory", &key.directory, key.directory.as_slice()),
        part(
            "environment",
            &key.variables,
            &key.variables.iter().map(|entry| name_of(entry)).collect::<Vec<_>>(),
        ),
        part("terminals", &key.terminals, &[]),
        part("blocked signals", &key.blocked_signals, &[]),
        part("memory limits", &key.memory_limits, &[]),
        part("process attributes", &key.attributes, &[]),
        part("privileges", &key.privileges, &[]),
    ]
}

/// A hash of the parts that mean the same on another machine, or after a reboot.
pub(super) fn portable_digest(plan: &Plan, caller: &Caller, identity: &Identity) -> u64 {
    const LOCAL_PARTS: [&str; 3] = ["launcher", "process attributes", "privileges"];
    let portable = parts(plan, caller, identity).into_iter().filter(|part| !LOCAL_PARTS.contains(&part.name));
    hash(&(portable.map(|part| part.digest).collect::<Vec<_>>(), plan.class_path.text()))
}

impl Key {
    pub fn of(plan: &Plan, caller: &Caller, identity: &Identity) -> Result<Self> {
        let launcher = std::env::current_exe().context("cannot find the launcher's own file")?;
        let mut exact = borsh::to_vec(&Selection::of(plan, caller, identity, &launcher))?;
        let slot = hash(&exact);
        let build = std::fs::metadata("/proc/self/exe")?;
        let revision = Revision {
            expanded_class_path: &plan.class_path,
            launcher_inode: build.ino(),
            launcher_size: build.size(),
            launcher_modified: (build.mtime(), build.mtime_nsec()),
        };
        revision.serialize(&mut exact)?;
        Ok(Self { exact, slot, scope: 0 })
    }

    /// The stem of its files in the runtime directory. A foreground zygote serves every cgroup.
    pub fn name(&self, foreground: bool) -> String {
        if foreground {
            format!("{:016x}-fg", self.slot)
        } else {
            format!("{:016x}", hash(&(self.slot, self.scope)))
        }
    }

    pub fn digest(&self) -> u64 {
        hash(&self.exact)
    }
}

fn as_words(paths: &[PathBuf]) -> Vec<&[u8]> {
    paths.iter().map(|path| words::of(path)).collect()
}

/// Whether this variable is a part of the key.
pub fn is_boot_variable(name: &[u8], asked: &[Word]) -> bool {
    BOOT_VARIABLES.contains(&words::name(name))
        // People pass tokens through ssh as LC_ variables. Nothing that boots has such a name.
        || (BOOT_VARIABLE_PREFIXES.iter().any(|prefix| name.starts_with(prefix.as_bytes())) && !is_telling(name))
        || asked.iter().any(|asked| asked == name)
}

fn variables(asked: &[Word]) -> Vec<Word> {
    let mut entries = libc_state::environment();
    entries.retain(|entry| is_boot_variable(words::split_once(entry, b'=').0, asked));
    // A name on its own tells "asked for and unset" from "not asked for".
    entries.extend_from_slice(asked);
    entries.sort();
    entries.dedup();
    entries
}
