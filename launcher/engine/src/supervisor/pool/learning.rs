//! The classes that workers needed after a checkpoint. The next template loads them before its own, so
//! that its workers share them and answer sooner.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use crate::spec::Spec;
use crate::store::runtime_dir::{CLASSES, RuntimeDir};

const MOST_CLASSES: usize = 40_000;

/// Kept in the runtime directory, for the next pool of this program in this directory.
pub struct LearnedClasses {
    file_name: String,
    pub names: Vec<String>,
}

impl LearnedClasses {
    pub fn read(spec: &Spec, directory: &Path) -> Self {
        let mut hasher = DefaultHasher::new();
        (directory, spec.program(), &spec.invocation.jdk.home).hash(&mut hasher);
        let file_name = format!("{:016x}-pool", hasher.finish());
        let saved = |store: RuntimeDir| std::fs::read_to_string(store.file(&file_name, CLASSES)).ok();
        let text = RuntimeDir::open().ok().and_then(saved).unwrap_or_default();
        Self { names: text.lines().take(MOST_CLASSES).map(String::from).collect(), file_name }
    }

    /// Earlier names stay, since this worker may not have met every kind of request yet.
    pub fn add(&mut self, mut reported: Vec<String>) {
        let (mut seen, count) = (HashSet::new(), self.names.len());
        reported.append(&mut self.names);
        reported.retain(|name| !name.contains('\n') && seen.insert(name.clone()));
        reported.truncate(MOST_CLASSES);
        self.names = reported;
        if self.names.len() != count || count == MOST_CLASSES {
            let save =
                |store: RuntimeDir| store.write(&self.file_name, CLASSES, self.names.join("\n").as_bytes());
            if let Err(error) = RuntimeDir::open().and_then(save) {
                tracing::info!("cannot save the learned classes: {error:#}");
            }
        }
    }
}
