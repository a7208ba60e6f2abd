//! What a command line makes the VM read as it boots.

use std::path::PathBuf;

use jvm::Invocation;
use jvm::options::CLASS_PATH;
use jvm::options::argfile;
use jvm::options::path_entries;
use os::words::{self, Word};

use crate::class_path::ClassPath;

/// Options that name paths which the VM reads at boot or serves classes from.
const PATH_OPTIONS: [&str; 6] = [
    "--module-path=",
    "--upgrade-module-path=",
    "-Xbootclasspath/a:",
    "-XX:SharedArchiveFile=",
    "-XX:AOTCache=",
    "-XX:CompileCommandFile=",
];

const PATCH: &[u8] = b"--patch-module=";

pub struct VmInputs {
    /// In the order the VM applies them.
    pub options: Vec<Word>,
}

impl VmInputs {
    pub fn of(invocation: &Invocation) -> Self {
        let from = |variable| {
            words::variable(variable).and_then(|text| argfile::split_variable(&text)).unwrap_or_default()
        };
        Self {
            options: [from("JAVA_TOOL_OPTIONS"), invocation.java.vm.clone(), from("_JAVA_OPTIONS")].concat(),
        }
    }

    pub fn values<'a>(&'a self, prefix: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        self.options.iter().filter_map(move |option| option.strip_prefix(prefix))
    }

    pub fn class_path(&self) -> ClassPath {
        let is_modular = self.values(b"-Djdk.module.main=").next().is_some();
        match self.values(CLASS_PATH).last() {
            None | Some(b"") if is_modular => ClassPath::default(),
            list => ClassPath::parse(list.unwrap_or_default()),
        }
    }

    /// Whether the VM uses a class-data archive of the user's, which it checks against the class path as it boots.
    pub fn has_archive(&self) -> bool {
        [&b"-XX:SharedArchive"[..], b"-XX:AOT"].iter().any(|start| self.values(start).next().is_some())
    }

    /// Whether the VM, as it boots, reads something that is named relative to the working directory.
    pub fn depend_on_directory(&self) -> bool {
        let library_path = words::variable("LD_LIBRARY_PATH").filter(|list| !list.is_empty());
        let preloaded = words::variable("LD_PRELOAD").unwrap_or_default();
        // The loader searches for a preloaded library whose name has no slash.
        let is_relative = |library: &[u8]| library.contains(&b'/') && !library.starts_with(b"/");
        self.values(b"-Duser.dir=").next().is_some()
            || self.class_path().stable().chain(self.other_paths()).any(|path| path.is_relative())
            || library_path.iter().flat_map(|list| path_entries(list)).any(|path| path.is_relative())
            || preloaded.split(|byte| b": ".contains(byte)).any(is_relative)
    }

    /// Files, and directories of which any part may matter.
    pub fn other_paths(&self) -> Vec<PathBuf> {
        let lists = PATH_OPTIONS.iter().flat_map(|option| self.values(option.as_bytes()));
        lists.flat_map(path_entries).chain(self.patches()).collect()
    }

    pub fn module_path(&self) -> impl Iterator<Item = PathBuf> {
        self.values(b"--module-path=").flat_map(path_entries)
    }

    pub fn patches(&self) -> impl Iterator<Item = PathBuf> {
        self.values(PATCH).filter_map(|patch| words::split_once(patch, b'=').1).flat_map(path_entries)
    }

    /// Whether a class in one of the JDK's packages may come from the user's files.
    pub fn patches_jdk(&self) -> bool {
        let has = |option: &str| self.values(option.as_bytes()).next().is_some();
        let is_the_jdks = |module: &[u8]| module.starts_with(b"java.") || module.starts_with(b"jdk.");
        has("--upgrade-module-path=") || has("-Xbootclasspath/a:") || self.patched_modules().any(is_the_jdks)
    }

    pub fn patched_modules(&self) -> impl Iterator<Item = &[u8]> {
        self.values(PATCH).map(|patch| words::split_once(patch, b'=').0)
    }
}
