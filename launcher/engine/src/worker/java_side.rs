//! A worker's calls into package `zygote`.

use std::sync::OnceLock;

use anyhow::{Context, Result};
use jni::objects::JObject;
use jni::{Env, JValue, jni_sig, jni_str};
use registry::{BootClass, with_frame};

use jvm::static_method::StaticMethod;
use os::words::{self, Word};

struct Methods {
    specialize: StaticMethod,
    run_after_fork: StaticMethod,
    is_finished: StaticMethod,
    is_alone: StaticMethod,
}

static METHODS: OnceLock<Methods> = OnceLock::new();

fn methods() -> Result<&'static Methods> {
    METHODS.get().context("the template did not link the worker's methods")
}

/// Takes the template through a worker's calls, so that no worker has to link them.
pub fn link(env: &mut Env) -> Result<()> {
    let (worker, exit) = (BootClass("zygote.fork.Worker"), BootClass("zygote.fork.Exit"));
    let signature = jni_sig!("([B[BZZ[B)[Ljava/lang/String;");
    let found = Methods {
        specialize: StaticMethod::find(env, worker, jni_str!("specialize"), signature)?,
        run_after_fork: StaticMethod::find(
            env,
            BootClass("zygote.Zygote"),
            jni_str!("runAfterFork"),
            jni_sig!("()V"),
        )?,
        is_finished: StaticMethod::find(env, exit, jni_str!("isFinished"), jni_sig!("()Z"))?,
        is_alone: StaticMethod::find(env, exit, jni_str!("isAlone"), jni_sig!("()Z"))?,
    };
    METHODS.get_or_init(|| found);
    with_frame(env, |env| {
        specialize(env, b"", None, [JValue::Bool(false); 2], &[])?;
        is_finished(env);
        Ok(())
    })
}

/// Returns the arguments for `main`.
pub fn specialize<'local>(
    env: &mut Env<'local>,
    command: &[u8],
    directory: Option<&[u8]>,
    [stdout_is_terminal, stderr_is_terminal]: [JValue; 2],
    arguments: &[Word],
) -> Result<JObject<'local>> {
    let command = env.byte_array_from_slice(command)?;
    let directory = directory.map(|path| env.byte_array_from_slice(path)).transpose()?.unwrap_or_default();
    let arguments = env.byte_array_from_slice(&words::terminated(arguments))?;
    let passed =
        [(&command).into(), (&directory).into(), stdout_is_terminal, stderr_is_terminal, (&arguments).into()];
    Ok(methods()?.specialize.call(env, &passed)?.l()?)
}

/// On failure the callback's exception is left pending.
pub fn run_after_fork(env: &mut Env) -> Result<()> {
    methods()?.run_after_fork.call(env, &[]).map(drop)
}

/// Whether the VM has no other application thread and no hook to run.
pub fn is_finished(env: &mut Env) -> bool {
    methods().is_ok_and(|methods| ask(env, &methods.is_finished))
}

/// Whether no other application thread can still read input or hold a file or a port.
pub fn is_alone(env: &mut Env) -> bool {
    methods().is_ok_and(|methods| ask(env, &methods.is_alone))
}

fn ask(env: &mut Env, question: &StaticMethod) -> bool {
    let answer = question.call(env, &[]);
    // The program may be leaving because the heap or the stack is full.
    env.exception_clear();
    answer.is_ok_and(|answer| answer.z().unwrap_or(false))
}
