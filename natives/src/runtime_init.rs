//! `zygote.RuntimeInit`.

use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

use anyhow::Result;
use jni::objects::JClass;
use jni::sys::{jboolean, jint};
use jni::{Env, jni_sig, jni_str};
use registry::{BootClass, Proc, native};

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_RuntimeInit",
    c"zygote.RuntimeInit",
    &[
        native! { static fn is_init_finished() -> jboolean },
        native! { static fn defer_finish_init() -> jboolean },
        native! { static fn exit_without_cleanup(status: jint) },
    ],
);

const FINISHED: u8 = 1;
const CALLBACKS_WAITING: u8 = 2;
static STATE: AtomicU8 = AtomicU8::new(0);

/// Ends start-up and runs the callbacks that wait for that. On failure the exception is left pending.
pub fn finish_init(env: &mut Env) -> Result<()> {
    if STATE.fetch_or(FINISHED, SeqCst) & CALLBACKS_WAITING != 0 {
        env.call_static_method(
            BootClass("zygote.RuntimeInit"),
            jni_str!("finishInit"),
            jni_sig!("()V"),
            &[],
        )?;
    }
    Ok(())
}

fn is_init_finished(_: &mut Env, _: JClass) -> Result<jboolean> {
    Ok(STATE.load(SeqCst) & FINISHED != 0)
}

fn defer_finish_init(_: &mut Env, _: JClass) -> Result<jboolean> {
    Ok(STATE.fetch_or(CALLBACKS_WAITING, SeqCst) & FINISHED == 0)
}

fn exit_without_cleanup(_: &mut Env, _: JClass, status: jint) -> Result<()> {
    crate::sys::exit_now(status)
}
