//! Makes `ProcessHandle` show a worker in its client's place.
//!
//! To the kernel, a worker started when it was forked as a spare, its parent is the supervisor, and the
//! children that the client started for it are the client's.

use std::sync::OnceLock;

use anyhow::Result;
use jni::objects::{JClass, JLongArray, JObject};
use jni::sys::{jint, jlong};
use jni::{Env, JValue, jni_sig, jni_str};
use os::Pid;
use os::procfs;
use registry::{Proc, native};

use super::children;
use super::overrides::originals;

pub const TABLE: &[Proc] = &[
    Proc::new(
        c"override_java_lang_ProcessHandleImpl",
        c"java.lang.ProcessHandleImpl",
        &[
            native! { static fn is_alive0(pid: jlong) -> jlong },
            native! { static fn parent0(pid: jlong, start_time: jlong) -> jlong },
            native! {
                static fn get_process_pids0(parent: jlong, pids: jlong[], parents: jlong[], start_times: jlong[]) -> jint
            },
        ],
    ),
    Proc::new(
        c"override_java_lang_ProcessHandleImpl_Info",
        c"java.lang.ProcessHandleImpl$Info",
        &[native! { fn info0(pid: jlong) }],
    ),
];

static CLIENT: OnceLock<Pid> = OnceLock::new();

pub fn stand_in_for(client: Pid) {
    CLIENT.get_or_init(|| client);
}

fn own_pid() -> jlong {
    Pid::own().raw().into()
}

/// The client, if `pid` is this worker's.
fn client_for(pid: jlong) -> Option<Pid> {
    CLIENT.get().copied().filter(|_| pid == own_pid())
}

/// The parent of `pid`, if the kernel's answer is not the one that `java` would get.
fn apparent_parent(pid: jlong) -> Option<jlong> {
    match client_for(pid) {
        Some(client) => Some(procfs::stat(client).ok()?.ppid.into()),
        None => children::started_by_client().contains(&pid).then(own_pid),
    }
}

/// Despite its name, this returns the start time.
fn is_alive0(env: &mut Env, _: JClass, pid: jlong) -> Result<jlong> {
    start_time(env, pid)
}

fn start_time(env: &Env, pid: jlong) -> Result<jlong> {
    Ok(originals()?.start_time(env, client_for(pid).map_or(pid, |client| client.raw().into())))
}

fn parent0(env: &mut Env, _: JClass, pid: jlong, start_time: jlong) -> Result<jlong> {
    apparent_parent(pid).map_or_else(|| Ok(originals()?.parent(env, pid, start_time)), Ok)
}

fn info0(env: &mut Env, info: JObject, pid: jlong) -> Result<()> {
    originals()?.fill_process_info(env, &info, pid);
    if client_for(pid).is_some() && !env.exception_check() {
        let started = JValue::Long(start_time(env, pid)?);
        env.set_field(&info, jni_str!("startTime"), jni_sig!("J"), started)?;
    }
    Ok(())
}

fn get_process_pids0(
    env: &mut Env,
    _: JClass,
    parent: jlong,
    pids: JLongArray,
    parents: JLongArray,
    start_times: JLongArray,
) -> Result<jint> {
    let count = originals()?.list_processes(env, parent, [&pids, &parents, &start_times]);
    if CLIENT.get().is_none() || env.exception_check() {
        return Ok(count);
    }
    let added = if parent == own_pid() { children::started_by_client() } else { Vec::new() };
    let total = count as usize + added.len();
    // The JDK calls again with larger arrays if the count exceeds their length.
    if total <= pids.len(env)? {
        let mut listed = vec![0; count as usize];
        pids.get_region(env, 0, &mut listed)?;
        listed.extend(added);
        pids.set_region(env, 0, &listed)?;
        for (index, pid) in (0..).zip(listed) {
            let Some(parent) = apparent_parent(pid) else { continue };
            for (array, value) in [(&parents, parent), (&start_times, start_time(env, pid)?)] {
                if !array.is_null() {
                    array.set_region(env, index, &[value])?;
                }
            }
        }
    }
    Ok(total as jint)
}
