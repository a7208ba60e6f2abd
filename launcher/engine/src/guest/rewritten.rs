//! Has a template define its classes as the runs' agents would have rewritten them.
//!
//! An agent must see every class that is not the boot loader's. So such a class is defined from the agent's bytes, or
//! not at all.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Result, bail};
use jvm::class_file::ClassFile;

/// The VM rejects this, and a run can then load the class for itself.
const NO_CLASS: &[u8] = &[0];

/// What the agents have made of each class.
pub struct RewrittenClasses {
    pub file: File,
    /// For each internal name, the offset and the length in the file.
    pub index: HashMap<String, (u64, u32)>,
}

#[derive(Default)]
struct State {
    /// Present until the learned classes have been loaded.
    classes: Option<RewrittenClasses>,
    is_loading: bool,
    /// The first class that the template has needed for itself.
    needed: Option<String>,
}

/// `None` if no agent rewrites classes.
fn state() -> MutexGuard<'static, Option<State>> {
    static STATE: Mutex<Option<State>> = Mutex::new(None);
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn provide(classes: RewrittenClasses) {
    *state() = Some(State { classes: Some(classes), ..State::default() });
}

/// Lends the rewritten classes to `load`, and then drops them.
pub fn during<T>(load: impl FnOnce() -> T) -> T {
    state().iter_mut().for_each(|state| state.is_loading = true);
    let outcome = load();
    state().iter_mut().for_each(|state| (state.classes, state.is_loading) = (None, false));
    outcome
}

/// Fails if the template has loaded a class that the agents would have to see.
pub fn check() -> Result<()> {
    match state().as_ref().and_then(|state| state.needed.as_ref()) {
        Some(class) => bail!("the zygote needs the class {class}, which an agent must see first"),
        None => Ok(()),
    }
}

/// The bytes to define instead of these.
pub fn replace(bytes: &[u8]) -> Option<Vec<u8>> {
    let name = || ClassFile::parse(bytes).map(|class| class.name.into_owned()).unwrap_or_default();
    match state().as_mut()? {
        State { classes: Some(classes), is_loading: true, .. } => {
            Some(classes.read(&name()).unwrap_or_else(|| NO_CLASS.into()))
        }
        State { needed, .. } => {
            needed.get_or_insert_with(name);
            None
        }
    }
}

impl RewrittenClasses {
    fn read(&self, name: &str) -> Option<Vec<u8>> {
        let &(offset, length) = self.index.get(name)?;
        let mut bytes = vec![0; length as usize];
        self.file.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
    }
}
