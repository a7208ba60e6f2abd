//! The files and folders in which a template's loader looks for classes.

use std::path::{Path, PathBuf};

use jvm::jar;

use crate::class_path::loaded::writable;
use crate::class_path::sensitive::{self, files_below, is_class_file};
use crate::spec::Plan;
use crate::spec::vm_inputs::VmInputs;

pub struct SearchPath {
    /// Absolute, with the entries that manifests add.
    pub entries: Vec<PathBuf>,
    /// Whether each run puts entries of its own among them.
    pub is_interleaved: bool,
    /// The module path, and the patches of modules.
    modules: Vec<PathBuf>,
}

impl SearchPath {
    /// `before_reading` sees each entry before its manifest is read.
    pub fn of(plan: &Plan, before_reading: impl FnMut(&Path)) -> Self {
        let inputs = VmInputs::of(&plan.spec.invocation);
        let modules = inputs.module_path().chain(inputs.patches());
        Self {
            entries: jar::follow_manifests(plan.class_path.stable_in(&plan.directory), before_reading),
            is_interleaved: plan.class_path.is_interleaved(),
            modules: modules.map(|entry| plan.directory.join(entry)).collect(),
        }
    }

    fn module_jars(&self) -> impl Iterator<Item = PathBuf> {
        let files = self.modules.iter().flat_map(|entry| files_below(entry));
        files.filter(|file| file.extension().is_some_and(|extension| extension == "jar"))
    }

    pub fn jar_count(&self) -> usize {
        self.entries.iter().filter(|entry| entry.is_file()).count() + self.module_jars().count()
    }

    /// Checking a signature reads the security configuration, which must be read afresh in each run.
    pub fn has_signed_module(&self) -> bool {
        self.module_jars().any(|jar| jar::is_signed(&jar))
    }

    pub fn has_modules(&self) -> bool {
        !self.modules.is_empty()
    }

    /// How a run could tell that any of the application's classes was loaded ahead, if it could.
    pub fn find_risk(&self) -> Option<String> {
        let exploded = self.modules.iter().find(|entry| files_below(entry).any(|file| is_class_file(&file)));
        let in_code =
            || self.entries.iter().cloned().chain(self.module_jars()).find_map(|it| sensitive::find_in(&it));
        exploded.map(|module| writable(module)).or_else(in_code)
    }
}
