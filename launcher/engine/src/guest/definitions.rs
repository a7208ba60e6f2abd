//! Watches the bytes from which an exact template and its workers define classes.

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use anyhow::Result;
use bstr::ByteSlice;
use jni::Env;
use jni::objects::{JClassLoader, JObject};
use jni::refs::Global;
use jvm::class_file::ClassFile;
use jvm::{jar, jvmti};
use os::words::Word;

use super::java::call;
use super::{clock, rewritten};

const TRANSFORMER: &str = "java/lang/instrument/ClassFileTransformer";

/// The application's loader, and the platform's.
static LOADERS: OnceLock<[Global<JObject<'static>>; 2]> = OnceLock::new();

struct Notes {
    definitions: Vec<(Word, u32)>,
    transformers: Vec<Word>,
}

fn notes() -> MutexGuard<'static, Notes> {
    static NOTES: Mutex<Notes> = Mutex::new(Notes { definitions: Vec::new(), transformers: Vec::new() });
    NOTES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From now on, the template defines the classes that an agent has [`rewritten`]. And each worker notes the bytes from
/// which its application's loader defines a class. They may be other than those on the class path, and that class must
/// then never be loaded ahead.
pub fn watch(env: &mut Env) -> Result<()> {
    if LOADERS.get().is_some() {
        return Ok(());
    }
    let application = JObject::from(JClassLoader::get_system_class_loader(env)?);
    let platform = call!(env, &application, "getParent", "()Ljava/lang/ClassLoader;")?.l()?;
    let loaders = [env.new_global_ref(application)?, env.new_global_ref(platform)?];
    LOADERS.get_or_init(|| loaders);
    jvmti::watch_loading(env, on_definition)
}

fn on_definition(env: &mut Env, loader: &JObject, bytes: &[u8]) -> Option<Vec<u8>> {
    let [application, platform] = LOADERS.get()?;
    let is_applications = env.is_same_object(loader, application).ok()?;
    if !clock::has_run_started() {
        let is_built_in = is_applications || env.is_same_object(loader, platform).ok()?;
        return is_built_in.then(|| rewritten::replace(bytes))?;
    }
    let may_transform = bytes.contains_str(TRANSFORMER);
    let class = (is_applications || may_transform).then(|| ClassFile::parse(bytes))?.ok()?;
    let (mut notes, name) = (notes(), Word::from(class.name.as_bytes()));
    if class.interfaces.iter().any(|interface| interface == TRANSFORMER)
        && !notes.transformers.contains(&name)
    {
        notes.transformers.push(name.clone());
    }
    notes.definitions.extend(is_applications.then(|| (name, jar::crc_of(bytes))));
    None
}

/// The internal name and the CRC of each of the application's classes, since the last call.
pub fn take() -> Vec<(Word, u32)> {
    std::mem::take(&mut notes().definitions)
}

/// The classes of any loader that directly implement `ClassFileTransformer`. No agent can change a class as it loads
/// without one.
pub fn transformers() -> Vec<Word> {
    notes().transformers.clone()
}
