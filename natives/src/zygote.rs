//! `zygote.Zygote`.

use std::sync::OnceLock;

use anyhow::Result;
use jni::objects::JClass;
use jni::sys::{jboolean, jint};
use jni::{Env, jni_sig, jni_str};
use nix::unistd::{getpid, getuid};
use registry::{BootClass, Proc, native};

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_Zygote",
    c"zygote.Zygote",
    &[
        native! { static fn is_worker() -> jboolean },
        native! { static fn worker_index() -> jint },
        native! { static fn caller_pid() -> jint },
        native! { static fn caller_uid() -> jint },
        native! { static fn ready() },
    ],
);

/// Who a worker runs for.
#[derive(Clone, Copy, Debug)]
pub struct Worker {
    pub caller_pid: i32,
    pub caller_uid: u32,
    pub pool_index: Option<u16>,
}

static WORKER: OnceLock<Worker> = OnceLock::new();
static READY_HANDLER: OnceLock<fn()> = OnceLock::new();

/// Has `Zygote.ready` call `handler`. Without one it does nothing.
pub fn handle_ready(handler: fn()) {
    READY_HANDLER.get_or_init(|| handler);
}

/// Marks this process as a worker. A process becomes one only once.
pub fn become_worker(worker: Worker) {
    WORKER.get_or_init(|| worker);
}

/// This process's place in its pool.
pub fn pool_index() -> Option<u16> {
    WORKER.get()?.pool_index
}

/// The launcher that this worker runs for. A pool's workers have none of their own.
pub(crate) fn client_pid() -> Option<i32> {
    WORKER.get().filter(|worker| worker.pool_index.is_none()).map(|worker| worker.caller_pid)
}

/// Runs the application's before-freeze callbacks. On failure the exception is left pending.
pub fn run_before_freeze(env: &mut Env) -> Result<()> {
    env.call_static_method(BootClass("zygote.Zygote"), jni_str!("runBeforeFreeze"), jni_sig!("()V"), &[])?;
    Ok(())
}

fn is_worker(_: &mut Env, _: JClass) -> Result<jboolean> {
    Ok(WORKER.get().is_some())
}

fn worker_index(_: &mut Env, _: JClass) -> Result<jint> {
    Ok(pool_index().map_or(-1, jint::from))
}

fn caller_pid(_: &mut Env, _: JClass) -> Result<jint> {
    Ok(WORKER.get().map_or_else(|| getpid().as_raw(), |worker| worker.caller_pid))
}

fn caller_uid(_: &mut Env, _: JClass) -> Result<jint> {
    Ok(WORKER.get().map_or_else(|| getuid().as_raw(), |worker| worker.caller_uid) as jint)
}

fn ready(_: &mut Env, _: JClass) -> Result<()> {
    READY_HANDLER.get().inspect(|handler| handler());
    Ok(())
}
