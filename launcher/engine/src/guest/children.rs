//! Has the client start the program's child processes, so that they get its controlling terminal and its keyring.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{PipeReader, Read};
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use anyhow::{Context, Result};
use jni::Env;
use jni::objects::{JByteArray, JClass, JIntArray, JObject};
use jni::sys::{jboolean, jint, jlong};
use jvm::original_natives::SpawnCall;
use os::limits::Limits;
use os::procfs::Table;
use os::signals::SignalSet;
use os::words::{self, Word};
use os::{Pid, libc_state};
use registry::{Proc, native};

use super::child_java;
use super::overrides::originals;
use crate::wire::channel::Channel;
use crate::wire::protocol::{SpawnReply, SpawnRequest};

pub const START_PROC: Proc = Proc::new(
    c"override_java_lang_ProcessImpl",
    c"java.lang.ProcessImpl",
    &[native! {
        fn fork_and_exec(
            mode: jint,
            helper: jbyte[],
            program: jbyte[],
            argument_block: jbyte[],
            argument_count: jint,
            environment_block: jbyte[],
            environment_count: jint,
            directory: jbyte[],
            streams: jint[],
            merges_errors: jboolean,
        ) -> jint
    }],
);

pub const TABLE: &[Proc] = &[
    START_PROC,
    Proc::new(
        c"override_java_lang_ProcessHandleImpl_wait",
        c"java.lang.ProcessHandleImpl",
        &[native! { static fn wait_for_process_exit0(pid: jlong, reaps: jboolean) -> jint }],
    ),
];

/// What the JDK passes for a stream that is to be a new pipe, and gets back for one that is not.
const NONE: jint = -1;

struct Client {
    channel: Mutex<Channel<SpawnRequest, SpawnReply>>,
    jdk_version: u32,
}

static CLIENT: OnceLock<Client> = OnceLock::new();

/// The children that the client has started, each with the pipe on which its exit value arrives.
fn running() -> MutexGuard<'static, BTreeMap<Pid, Arc<PipeReader>>> {
    static RUNNING: Mutex<BTreeMap<Pid, Arc<PipeReader>>> = Mutex::new(BTreeMap::new());
    RUNNING.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn start_through(client: OwnedFd, jdk_version: u32) {
    CLIENT.get_or_init(|| Client { channel: Mutex::new(Channel::new(client)), jdk_version });
}

/// The children that the kernel counts as the client's.
pub fn started_by_client() -> Vec<jlong> {
    running().keys().map(|pid| pid.raw().into()).collect()
}

#[allow(clippy::too_many_arguments, reason = "the JDK declares the method")]
fn fork_and_exec<'local>(
    env: &mut Env<'local>,
    process: JObject<'local>,
    mode: jint,
    helper: JByteArray<'local>,
    program: JByteArray<'local>,
    argument_block: JByteArray<'local>,
    argument_count: jint,
    environment_block: JByteArray<'local>,
    environment_count: jint,
    directory: JByteArray<'local>,
    streams: JIntArray<'local>,
    merges_errors: jboolean,
) -> Result<jint> {
    let mut call = SpawnCall {
        process,
        mode,
        helper,
        program,
        argument_block,
        argument_count,
        environment_block,
        environment_count,
        directory,
        streams,
        merges_errors,
    };
    if child_java::is_on()
        && let Some(command) = child_java::redirect(&command_of(env, &call)?)
    {
        call.program = env.byte_array_from_slice(&words::terminated(&command[..1]))?;
        call.argument_block = env.byte_array_from_slice(&words::terminated(&command[1..]))?;
        call.argument_count = command.len() as jint - 1;
    }
    match CLIENT.get().map(|client| ask(env, client, &call)) {
        Some(Ok(child)) => Ok(child.raw()),
        Some(Err(error)) if env.exception_check() => Err(error),
        // If the client could not start it, the JDK's own attempt fails too, and throws in its own words.
        _ => Ok(originals()?.fork_and_exec(env, &call)),
    }
}

fn ask(env: &mut Env, client: &Client, call: &SpawnCall) -> Result<Pid> {
    let request = describe(env, call, client.jdk_version)?;
    let mut childs_ends = [NONE; 3];
    call.streams.get_region(env, 0, &mut childs_ends)?;
    let (mut own_ends, mut lent) = (Vec::new(), Vec::new());
    for (stream, number) in childs_ends.iter_mut().enumerate().filter(|(_, number)| **number == NONE) {
        let (reader, writer) = std::io::pipe()?;
        let (own, childs): (OwnedFd, OwnedFd) =
            if stream == 0 { (writer.into(), reader.into()) } else { (reader.into(), writer.into()) };
        *number = childs.as_raw_fd();
        own_ends.push((stream, own));
        lent.push(childs);
    }
    if call.merges_errors {
        childs_ends[2] = childs_ends[1];
    }
    let directory = File::options().read(true).custom_flags(libc::O_PATH).open(".")?;
    let (exit_value, exit_report) = std::io::pipe()?;
    let descriptors = [&childs_ends[..], &[directory.as_raw_fd(), exit_report.as_raw_fd()]].concat();
    let mut channel = client.channel.lock().unwrap_or_else(PoisonError::into_inner);
    channel.send(&request, &descriptors, None)?;
    let child = channel.receive(None)?.flatten().context("the client could not start it")?;
    running().insert(child, exit_value.into());
    let mut returned = [NONE; 3];
    own_ends.into_iter().for_each(|(stream, own)| returned[stream] = own.into_raw_fd());
    call.streams.set_region(env, 0, &returned)?;
    Ok(child)
}

fn strings(env: &Env, block: &JByteArray, count: jint) -> Result<Option<Vec<Word>>> {
    let block = (!block.is_null()).then(|| env.convert_byte_array(block)).transpose()?;
    Ok(block.map(|block| block.split(|&byte| byte == 0).take(count as usize).map(Word::from).collect()))
}

fn command_of(env: &Env, call: &SpawnCall) -> Result<Vec<Word>> {
    let parts = [strings(env, &call.program, 1)?, strings(env, &call.argument_block, call.argument_count)?];
    Ok(parts.into_iter().flatten().flatten().collect())
}

fn describe(env: &mut Env, call: &SpawnCall, jdk_version: u32) -> Result<SpawnRequest> {
    let status = Table::of("thread-self", "status")?;
    let blocked = SignalSet::from_bits(status.number("SigBlk", 16)?);
    Ok(SpawnRequest {
        arguments: command_of(env, call)?,
        environment: strings(env, &call.environment_block, call.environment_count)?
            .unwrap_or_else(libc_state::environment),
        directory: strings(env, &call.directory, 1)?.and_then(|mut only| only.pop()),
        umask: status.number("Umask", 8)? as u32,
        limits: Limits::current()?,
        ignored_signals: SignalSet::from_bits(status.number("SigIgn", 16)?),
        // Java threads block SIGQUIT. Only newer JDKs keep children from inheriting that.
        blocked_signals: if jdk_version >= 20 { blocked.without(libc::SIGQUIT) } else { blocked },
    })
}

fn wait_for_process_exit0(env: &mut Env, _: JClass, pid: jlong, reaps: jboolean) -> Result<jint> {
    let child = Pid::from_raw(pid as i32);
    let Some(pipe) = running().get(&child).cloned().filter(|_| reaps) else {
        return Ok(originals()?.wait_for_exit(env, pid, reaps));
    };
    let mut value = [0];
    let outcome = (&*pipe).read_exact(&mut value);
    running().remove(&child);
    outcome.context("the launcher is gone")?;
    Ok(value[0].into())
}
