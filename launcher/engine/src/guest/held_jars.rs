//! The jars that a template has open and can outlast: those of a warm template's twin loaders, and the entries of an
//! exact template's class path.
//!
//! Each worker checks them for itself, so that a jar that changes costs only its own loaders and not the template.

use std::collections::HashSet;
use std::path::Path;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use jni::Env;
use jni::objects::{JClass, JString};
use jni::sys::jboolean;
use jvm::vm::helper;
use os::file_stamps::FileStamps;
use os::words::{self, Word};
use registry::{BootClass, Proc, native, with_frame};

use super::java::{self, call_static};

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_rehearsal_HeldJars",
    c"zygote.fork.rehearsal.HeldJars",
    &[
        native! { static fn hold(path: JString) },
        native! { static fn is_unchanged(path: JString) -> jboolean },
    ],
);

pub fn stamps() -> MutexGuard<'static, FileStamps> {
    static STAMPS: LazyLock<Mutex<FileStamps>> = LazyLock::new(Mutex::default);
    STAMPS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns a test for whether a path, with or without its links, is that of a held jar.
pub fn test() -> impl Fn(&Path) -> bool {
    let names = |path: &Path| [Some(path.to_owned()), path.canonicalize().ok()];
    let held: HashSet<_> = stamps().paths().flat_map(names).flatten().collect();
    move |path| held.contains(path)
}

/// Whether a held jar that has not changed is at this path, which has no links.
pub fn is_current(path: &Path) -> bool {
    let stamps = stamps();
    path.exists()
        && stamps.paths().any(|held| stamps.holds_for(held) && held.canonicalize().is_ok_and(|it| it == path))
}

/// The JDK shares a jar's index between all who open it, and would not notice a change that keeps its time.
pub fn forget_changed(env: &mut Env) -> Result<()> {
    let changed: Vec<Word> = stamps().changes().map(|path| words::of(path).into()).collect();
    if changed.is_empty() {
        return Ok(());
    }
    // A jar whose disk is mounted again during the run must stay changed, because its descriptor is gone.
    stamps().retain(|path| !changed.iter().any(|changed| changed == words::of(path)));
    forget_indexes(env, &changed)
}

pub fn forget_indexes(env: &mut Env, changed: &[Word]) -> Result<()> {
    with_frame(env, |env| {
        let (class, changed) =
            (BootClass("zygote.fork.rehearsal.HeldJars"), helper::platform_strings(env, changed)?);
        call_static!(env, class, "forgetIndexes", "([Ljava/lang/String;)V", &changed)?;
        Ok(())
    })
}

fn hold(env: &mut Env, _: JClass, path: JString) -> Result<()> {
    let path = java::file_name(env, &path)?;
    stamps().add(words::path(&path));
    Ok(())
}

fn is_unchanged(env: &mut Env, _: JClass, path: JString) -> Result<jboolean> {
    let path = java::file_name(env, &path)?;
    Ok(stamps().holds_for(words::path(&path)))
}
