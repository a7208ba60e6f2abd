//! Lets an exact template's workers run with a class path whose entries have changed since it opened them.
//!
//! The supervisor has made sure that the loaded classes are still right. The loader has to forget all else.

use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::Result;
use jni::Env;
use os::words::{self, Word};
use registry::{BootClass, with_frame};

use super::java::call_static;
use super::{held_jars, restoration};

static ENTRIES: OnceLock<Vec<PathBuf>> = OnceLock::new();

/// The caller has stamped each of them as a held jar.
pub fn hold(entries: Vec<PathBuf>) {
    ENTRIES.get_or_init(|| entries);
}

pub fn entries() -> &'static [PathBuf] {
    ENTRIES.get().map_or(&[], Vec::as_slice)
}

/// Has the loader open its entries anew if any has changed. Must follow [`held_jars::forget_changed`].
pub fn renew(env: &mut Env) -> Result<()> {
    let changed: Vec<Word> = {
        let unchanged = held_jars::stamps();
        entries().iter().filter(|entry| !unchanged.contains(entry)).map(|it| words::of(it).into()).collect()
    };
    // A link may lead to a copy in another place.
    if entries().is_empty() || (changed.is_empty() && !restoration::has_copies()) {
        return Ok(());
    }
    reopen(env, &changed)
}

/// With no changed entry this has no effect, so a template can use it to link the calls.
pub fn reopen(env: &mut Env, changed: &[Word]) -> Result<()> {
    held_jars::forget_indexes(env, changed)?;
    with_frame(env, |env| {
        call_static!(env, BootClass("zygote.fork.repair.ClassPath"), "reopen", "()V")?;
        Ok(())
    })
}
