//! What the Java side of a worker has to learn if its template was restored from an image.

use std::sync::OnceLock;

use anyhow::Result;
use jni::Env;
use registry::{BootClass, with_frame};

use super::java::call_static;

struct Restoration {
    old_kernel: String,
    new_kernel: String,
    has_copies: bool,
}

static RESTORATION: OnceLock<Restoration> = OnceLock::new();

pub fn kernel_release() -> String {
    os::procfs::read_or_empty("sys", "kernel/osrelease").trim_end().into()
}

/// `has_copies` says whether the template's files now have other inodes or times.
pub fn note(old_kernel: String, has_copies: bool) {
    let new_kernel = kernel_release();
    if has_copies || new_kernel != old_kernel {
        RESTORATION.get_or_init(|| Restoration { old_kernel, new_kernel, has_copies });
    }
}

pub fn has_copies() -> bool {
    RESTORATION.get().is_some_and(|restoration| restoration.has_copies)
}

pub fn repair(env: &mut Env) -> Result<()> {
    let Some(Restoration { old_kernel, new_kernel, has_copies }) = RESTORATION.get() else { return Ok(()) };
    with_frame(env, |env| {
        let (class, old, new) = (
            BootClass("zygote.fork.repair.Restoration"),
            env.new_string(old_kernel)?,
            env.new_string(new_kernel)?,
        );
        call_static!(
            env,
            class,
            "repair",
            "(Ljava/lang/String;Ljava/lang/String;Z)V",
            &old,
            &new,
            *has_copies
        )?;
        Ok(())
    })
}
