//! Natives of the JDK that the template rebinds. Its workers inherit these bindings.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use anyhow::{Context, Result};
use jni::Env;
use jni::objects::{JClass, JObject};
use jni::sys::{jboolean, jint, jlong};
use registry::{BootClass, Loader, Proc, native};

use jvm::original_natives::Originals;

use super::java::call_static;
use super::{children, clock, process_handles};

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_Overrides",
    c"zygote.fork.Overrides",
    &[native! { static fn rebind(has_management: jboolean) }],
);

pub const START_TIME_PROC: Proc = Proc::new(
    c"register_zygote_fork_repair_ProcessIdentity",
    c"zygote.fork.repair.ProcessIdentity",
    &[native! { static fn start_millis() -> jlong }],
);

const BASE: &[Proc] = &[
    Proc::new(
        c"override_java_lang_Shutdown",
        c"java.lang.Shutdown",
        &[native! { static fn before_halt() }, native! { static fn halt0(status: jint) }],
    ),
    Proc::new(
        c"override_java_io_UnixFileSystem",
        c"java.io.UnixFileSystem",
        &[native! { fn get_boolean_attributes0(file: java.io.File) -> jint }],
    ),
];

const MANAGEMENT: &[Proc] = &[Proc::new(
    c"override_sun_management_VMManagementImpl",
    c"sun.management.VMManagementImpl",
    &[native! { fn get_uptime0() -> jlong }, native! { fn get_startup_time() -> jlong }],
)];

/// What a worker does when its program calls `System.exit` or `Runtime.halt`.
pub struct HaltHandlers {
    pub on_exit_begun: fn(),
    /// Returns only if the VM is to halt in its usual way.
    pub on_halt: fn(&mut Env, i32),
}

static ORIGINALS: OnceLock<Originals> = OnceLock::new();
static TRAPPING: AtomicBool = AtomicBool::new(false);
static HALT_HANDLERS: OnceLock<HaltHandlers> = OnceLock::new();

/// From now on `System.exit` and `Runtime.halt` throw, except in workers.
pub fn trap_exit() {
    TRAPPING.store(true, SeqCst);
}

pub fn handle_halt(handlers: HaltHandlers) {
    HALT_HANDLERS.get_or_init(|| handlers);
}

pub fn originals() -> Result<&'static Originals> {
    ORIGINALS.get().context("the JDK's natives were not rebound")
}

pub fn find_originals(env: &Env) -> Result<()> {
    let found = Originals::find(env)?;
    ORIGINALS.get_or_init(|| found);
    Ok(())
}

fn rebind(env: &mut Env, _: JClass, has_management: jboolean) -> Result<()> {
    find_originals(env)?;
    clock::start_template();
    registry::register(env, Loader::Boot, BASE)?;
    registry::register(env, Loader::Boot, children::TABLE)?;
    registry::register(env, Loader::Boot, process_handles::TABLE)?;
    registry::register(env, Loader::Boot, if has_management { MANAGEMENT } else { &[] })
}

fn before_halt(env: &mut Env, _: JClass) -> Result<()> {
    if let Some(handlers) = HALT_HANDLERS.get() {
        (handlers.on_exit_begun)();
    } else if TRAPPING.load(SeqCst) {
        call_static!(env, BootClass("zygote.fork.template.Warmup"), "trapExit", "()V")?;
    }
    originals()?.before_halt(env);
    Ok(())
}

fn halt0(env: &mut Env, _: JClass, status: jint) -> Result<()> {
    if let Some(handlers) = HALT_HANDLERS.get() {
        (handlers.on_halt)(env, status);
    }
    originals()?.halt(env, status);
    Ok(())
}

fn get_boolean_attributes0(env: &mut Env, this: JObject, file: JObject) -> Result<jint> {
    let lookups = BootClass("zygote.fork.template.Lookups");
    if !clock::has_run_started() && !call_static!(env, lookups, "note", "(Ljava/io/File;)Z", &file)?.z()? {
        return Ok(0);
    }
    Ok(originals()?.file_attributes(env, &this, &file))
}

/// Never 0, as under `java`: programs divide by it.
fn get_uptime0(_: &mut Env, _: JObject) -> Result<jlong> {
    Ok((clock::uptime().as_millis() as jlong).max(1))
}

fn get_startup_time(_: &mut Env, _: JObject) -> Result<jlong> {
    started_at()
}

fn start_millis(_: &mut Env, _: JClass) -> Result<jlong> {
    started_at()
}

fn started_at() -> Result<jlong> {
    Ok(clock::start_since_epoch().as_millis() as jlong)
}
