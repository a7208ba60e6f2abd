//! Lets an exact template's workers run with a class path whose entries have changed since it opened them.
//!
//! The supervisor has made sure that the loaded classes are still right. The loader has to forget all else.

use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};

use anyhow::Result;
use jni::Env;
use jni::objects::{JClassLoader, JObject};
use jni::refs::Global;
use jvm::class_file::ClassFile;
use jvm::{jar, jvmti};
use os::words::{self, Word};
use registry::{BootClass, with_frame};

use super::java::call_static;
use super::{clock, held_jars, restoration};

static ENTRIES: OnceLock<Vec<PathBuf>> = OnceLock::new();
static APPLICATION_LOADER: OnceLock<Global<JClassLoader<'static>>> = OnceLock::new();
static DEFINITIONS: Mutex<Vec<(Word, u32)>> = Mutex::new(Vec::new());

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

/// From now on, each worker notes the bytes from which its application's loader defines a class. They may be other
/// than those on the class path, and that class must then never be loaded ahead.
pub fn watch_definitions(env: &mut Env) -> Result<()> {
    let loader = JClassLoader::get_system_class_loader(env)?;
    let loader = env.new_global_ref(loader)?;
    APPLICATION_LOADER.get_or_init(|| loader);
    jvmti::watch_loading(env, note_definition)
}

fn note_definition(env: &mut Env, loader: &JObject, bytes: &[u8]) -> Option<Vec<u8>> {
    if clock::has_run_started() && env.is_same_object(loader, APPLICATION_LOADER.get()?).ok()? {
        let name = ClassFile::parse(bytes).ok()?.name.as_bytes().into();
        DEFINITIONS.lock().unwrap_or_else(PoisonError::into_inner).push((name, jar::crc_of(bytes)));
    }
    None
}

/// Each class's internal name and CRC, since the last call.
pub fn take_definitions() -> Vec<(Word, u32)> {
    std::mem::take(&mut DEFINITIONS.lock().unwrap_or_else(PoisonError::into_inner))
}
