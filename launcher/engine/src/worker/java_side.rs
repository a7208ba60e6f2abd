//! A worker's calls into package `zygote`.

use std::ffi::CString;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use jni::objects::JObject;
use jni::{Env, JValue, jni_sig, jni_str};
use registry::{BootClass, with_frame};

use jvm::static_method::StaticMethod;
use os::words::{self, Word};

use crate::guest::class_path;
use crate::guest::overrides::originals;
use crate::wire::protocol::PerRun;

struct Methods {
    specialize: StaticMethod,
    run_after_fork: StaticMethod,
    is_finished: StaticMethod,
    is_alone: StaticMethod,
    has_called_native_code: StaticMethod,
    set_property: StaticMethod,
    extend_class_path: StaticMethod,
}

static METHODS: OnceLock<Methods> = OnceLock::new();

fn methods() -> Result<&'static Methods> {
    METHODS.get().context("the template did not link the worker's methods")
}

/// Takes the template through a worker's calls, so that no worker has to link them.
pub fn link(env: &mut Env) -> Result<()> {
    let (worker, exit) = (BootClass("zygote.fork.repair.Worker"), BootClass("zygote.fork.repair.Exit"));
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
        has_called_native_code: StaticMethod::find(
            env,
            exit,
            jni_str!("hasCalledNativeCode"),
            jni_sig!("()Z"),
        )?,
        set_property: StaticMethod::find(
            env,
            worker,
            jni_str!("setProperty"),
            jni_sig!("(Ljava/lang/String;)V"),
        )?,
        extend_class_path: StaticMethod::find(
            env,
            BootClass("zygote.fork.repair.ClassPath"),
            jni_str!("extend"),
            jni_sig!("(Ljava/lang/String;I)V"),
        )?,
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

/// Applies the options that are not in the template.
pub fn apply(env: &mut Env, per_run: &PerRun) -> Result<()> {
    for property in &per_run.properties {
        with_frame(env, |env| {
            let property = originals()?.platform_string(env, &CString::new(&property.option[b"-D".len()..])?);
            methods()?.set_property.call(env, &[(&property).into()]).map(drop)
        })?;
    }
    if !per_run.class_path.is_open() {
        return Ok(());
    }
    let class_path = originals()?.platform_string(env, &CString::new(per_run.class_path.text())?);
    let is_interleaved = per_run.class_path.is_interleaved();
    let appended = if is_interleaved { 0 } else { per_run.class_path.per_run().count().try_into()? };
    methods()?.extend_class_path.call(env, &[(&class_path).into(), JValue::Int(appended)])?;
    if is_interleaved { class_path::reopen(env, &[]) } else { Ok(()) }
}

/// On failure the callback's exception is left pending.
pub fn run_after_fork(env: &mut Env) -> Result<()> {
    methods()?.run_after_fork.call(env, &[]).map(drop)
}

/// Whether the VM has no other application thread and no hook to run, and the program has neither
/// mapped a file nor called native code.
pub fn is_finished(env: &mut Env) -> bool {
    methods().is_ok_and(|methods| ask(env, &methods.is_finished))
}

/// Whether no other application thread can still read input or hold a file or a port, and no file is mapped.
pub fn is_alone(env: &mut Env) -> bool {
    methods().is_ok_and(|methods| ask(env, &methods.is_alone))
}

/// Whether the program may have called C functions without loading a library of its own.
pub fn has_called_native_code(env: &mut Env) -> bool {
    methods().is_ok_and(|methods| ask(env, &methods.has_called_native_code))
}

fn ask(env: &mut Env, question: &StaticMethod) -> bool {
    let answer = question.call(env, &[]);
    // The program may be leaving because the heap or the stack is full.
    env.exception_clear();
    answer.is_ok_and(|answer| answer.z().unwrap_or(false))
}
