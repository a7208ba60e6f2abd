//! The key decides which zygote may serve a run.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::Plan;
use super::caller::Caller;
use super::identity::Identity;
use super::sys::{libc_state, process};
use super::vm_inputs::VmInputs;
use jvm::options::CLASS_PATH;
use os::words::{self, Word};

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
const BOOT_LIMITS: [u32; 3] = [libc::RLIMIT_AS, libc::RLIMIT_DATA, libc::RLIMIT_STACK];

#[derive(Clone)]
pub struct Key {
    /// The whole key. A zygote that is sent another is out of date and retires.
    pub exact: Word,
    /// A hash of all but what changes as files do: the launcher's build and wildcard expansions.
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
        let (java, options) = (&plan.invocation.java, &plan.invocation.options);
        let (class_path, vm_options): (Vec<_>, Vec<_>) =
            java.vm.iter().partition(|option| option.starts_with(CLASS_PATH));
        let paths = |paths: &[PathBuf]| paths.iter().map(|path| words::of(path).to_vec()).collect::<Vec<_>>();
        let launcher = std::env::current_exe().context("cannot find the launcher's own file")?;
        let build = std::fs::metadata("/proc/self/exe")?;

        let program = (
            paths(&[launcher, plan.invocation.libjvm.clone()]),
            vm_options,
            java.class_path_pattern
                .as_deref()
                .filter(|pattern| pattern.contains(&b'*'))
                .or(java.last(CLASS_PATH)),
            java.target.as_ref().map(|target| (target.mode as u8, &target.name)),
            (java.queries.show_version, java.queries.resolved_modules, java.queries.to_stdout),
            [paths(&options.natives), paths(&options.preload), paths(&options.warmup)],
            options.warmup_runs.unwrap_or(1),
        );
        let surroundings = (
            depends_on_directory(plan, inputs).then(|| words::of(&plan.directory)),
            variables(&options.key_variables),
            (plan.terminals, plan.blocked_signals),
            BOOT_LIMITS.map(|resource| caller.limits.resources[resource as usize][0]),
            (caller.status.get("Cpus_allowed"), process::scheduling()),
            &identity.privileges,
        );
        let mut exact = borsh::to_vec(&(program, surroundings))?;
        let slot = hash(&exact);
        exact.extend(borsh::to_vec(&(
            class_path,
            build.ino(),
            build.size(),
            build.mtime(),
            build.mtime_nsec(),
        ))?);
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

fn depends_on_directory(plan: &Plan, inputs: &VmInputs) -> bool {
    plan.invocation.options.runs_code_early()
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
