//! `zygote.Log`.

use anyhow::{Result, bail};
use jni::Env;
use jni::objects::{JClass, JString};
use jni::sys::{jboolean, jint};
use registry::exception::Throw;
use registry::{Proc, native};
use tracing::Level;

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_Log",
    c"zygote.Log",
    &[
        native! { static fn is_loggable(priority: jint) -> jboolean },
        native! { static fn println(priority: jint, tag: JString, message: JString) },
    ],
);

/// `tracing` needs each level as a constant.
macro_rules! at_level {
    ($priority:expr, $action:ident!($($fields:tt)*)) => {
        match $priority {
            2 => tracing::$action!(target: "java", Level::TRACE $($fields)*),
            3 => tracing::$action!(target: "java", Level::DEBUG $($fields)*),
            4 => tracing::$action!(target: "java", Level::INFO $($fields)*),
            5 => tracing::$action!(target: "java", Level::WARN $($fields)*),
            6 => tracing::$action!(target: "java", Level::ERROR $($fields)*),
            other => bail!(Throw::new("java.lang.IllegalArgumentException", format!("no log priority {other}"))),
        }
    };
}

fn is_loggable(_: &mut Env, _: JClass, priority: jint) -> Result<jboolean> {
    Ok(at_level!(priority, event_enabled!()))
}

fn println(env: &mut Env, _: JClass, priority: jint, tag: JString, message: JString) -> Result<()> {
    let (tag, message) = (tag.try_to_string(env)?, message.try_to_string(env)?);
    at_level!(priority, event!(, ?tag, "{message:?}"));
    Ok(())
}
