//! `zygote.Process`.

use std::fs;

use anyhow::{Result, ensure};
use jni::Env;
use jni::objects::{JClass, JString};
use jni::sys::jint;
use nix::unistd;
use registry::exception::Throw;
use registry::{Proc, native};

use crate::errno::OrThrow;
use crate::sys;

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_Process",
    c"zygote.Process",
    &[
        native! { static fn my_pid() -> jint },
        native! { static fn my_ppid() -> jint },
        native! { static fn my_tid() -> jint },
        native! { static fn my_uid() -> jint },
        native! { static fn my_gid() -> jint },
        native! { static fn get_process_name() -> JString },
        native! { static fn set_process_name(name: JString) },
        native! { static fn get_thread_priority(tid: jint) -> jint },
        native! { static fn set_thread_priority(tid: jint, priority: jint) },
        native! { static fn send_signal(pid: jint, signal: jint) },
    ],
);

/// The leading thread's name, whichever thread asks.
const NAME_FILE: &str = "/proc/self/comm";
const LONGEST_NAME: usize = 15;

fn my_pid(_: &mut Env, _: JClass) -> Result<jint> {
    Ok(unistd::getpid().as_raw())
}

fn my_ppid(_: &mut Env, _: JClass) -> Result<jint> {
    // A worker stands in for its client, as `ProcessHandle` shows too.
    let Some(client) = crate::zygote::client_pid() else { return Ok(unistd::getppid().as_raw()) };
    let status = String::from_utf8_lossy(&std::fs::read(format!("/proc/{client}/status"))?).into_owned();
    Ok(status.lines().find_map(|line| line.strip_prefix("PPid:")).unwrap_or_default().trim().parse()?)
}

fn my_tid(_: &mut Env, _: JClass) -> Result<jint> {
    Ok(unistd::gettid().as_raw())
}

fn my_uid(_: &mut Env, _: JClass) -> Result<jint> {
    Ok(unistd::getuid().as_raw() as jint)
}

fn my_gid(_: &mut Env, _: JClass) -> Result<jint> {
    Ok(unistd::getgid().as_raw() as jint)
}

fn get_process_name<'local>(env: &mut Env<'local>, _: JClass<'local>) -> Result<JString<'local>> {
    let name = fs::read(NAME_FILE).or_throw_on(env, "read", NAME_FILE)?;
    Ok(env.new_string(String::from_utf8_lossy(name.strip_suffix(b"\n").unwrap_or(&name)))?)
}

fn set_process_name(env: &mut Env, _: JClass, name: JString) -> Result<()> {
    let mut name = name.try_to_string(env)?;
    while name.len() > LONGEST_NAME {
        name.pop();
    }
    fs::write(NAME_FILE, name + "\0").or_throw_on(env, "write", NAME_FILE)
}

fn get_thread_priority(env: &mut Env, _: JClass, tid: jint) -> Result<jint> {
    sys::niceness(tid).or_throw_on(env, "getpriority", &tid.to_string())
}

fn set_thread_priority(env: &mut Env, _: JClass, tid: jint, priority: jint) -> Result<()> {
    sys::set_niceness(tid, priority).or_throw_on(env, "setpriority", &tid.to_string())
}

fn send_signal(env: &mut Env, _: JClass, pid: jint, signal: jint) -> Result<()> {
    ensure!(pid > 0, Throw::new("java.lang.IllegalArgumentException", format!("pid {pid} is not positive")));
    sys::kill(pid, signal).or_throw_on(env, "kill", &pid.to_string())
}
