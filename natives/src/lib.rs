//! The launcher's built-in natives: one module per Java class, and the table that lists them.

mod errno;
mod event_log;
mod file_scanner;
mod file_utils;
mod log;
mod message_queue;
mod native_threads;
mod process;
pub mod runtime_init;
pub mod shared_listener;
pub mod strings;
pub mod sys;
mod system_clock;
pub mod zygote;

use anyhow::{Context, Result};
use jni::Env;
use jni::objects::JClassLoader;
use jni::strings::JNIString;
use registry::Proc;

/// Every built-in registration, in the order it runs.
pub const TABLE: &[Proc] = &[
    runtime_init::PROC,
    zygote::PROC,
    system_clock::PROC,
    process::PROC,
    log::PROC,
    event_log::PROC,
    message_queue::PROC,
    file_utils::PROC,
    file_scanner::PROC,
    native_threads::PROC,
    shared_listener::PROC,
];

/// Defines embedded classes in `loader`. Null is the boot loader, whose classes every loader sees.
pub fn define_classes(env: &mut Env, loader: &JClassLoader, classes: &[java::Class]) -> Result<()> {
    for class in classes {
        let defined = env
            .define_class(Some(JNIString::new(class.name)), loader, class.bytes)
            .with_context(|| format!("cannot define class {}", class.name))?;
        env.delete_local_ref(defined);
    }
    Ok(())
}
