//! Starts a run's agents in its worker, as `-javaagent` does in a new VM.

use std::ffi::CString;
use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use jni::objects::JObject;
use jni::{Env, jni_str};
use jvm::jar;
use nix::sys::memfd::{MFdFlags, memfd_create};
use os::descriptors;
use registry::exception::explain;
use registry::{BootClass, with_frame};

use super::java::{call, call_static};
use super::overrides::originals;
use crate::wire::protocol::Agent;

pub const INSTRUMENTATION: BootClass = BootClass("sun.instrument.InstrumentationImpl");
const AGENTS: BootClass = BootClass("zygote.fork.repair.Agents");

/// Fails if this VM could not start an agent. `java` would add the module for it as it boots.
pub fn check(env: &mut Env) -> Result<()> {
    let found = with_frame(env, |env| Ok(INSTRUMENTATION.load(env).map(drop)?));
    explain(env, found).context("an agent needs the module java.instrument, which the zygote lacks")
}

/// If the agent fails, the process ends as under `java`.
pub fn start(env: &mut Env, agent: &Agent) {
    if with_frame(env, |env| call_premain(env, agent)).is_err() {
        env.exception_describe();
        env.fatal_error(jni_str!("processing of -javaagent failed, processJavaStart failed"));
    }
}

fn call_premain(env: &mut Env, agent: &Agent) -> Result<()> {
    let instrumentation = new_instrumentation(env, &agent.capabilities)?;
    let mut text = |bytes: &[u8]| anyhow::Ok(originals()?.platform_string(env, &CString::new(bytes)?));
    let (jar, class) = (text(&agent.jar)?, text(agent.premain_class.as_bytes())?);
    let arguments = agent.arguments.as_deref().map(text).transpose()?.unwrap_or_default();
    call_static!(env, BootClass("zygote.fork.repair.ClassPath"), "append", "(Ljava/lang/String;)V", &jar)?;
    call!(
        env,
        &instrumentation,
        "loadClassAndCallPremain",
        "(Ljava/lang/String;Ljava/lang/String;)V",
        &class,
        &arguments
    )?;
    Ok(())
}

fn new_instrumentation<'local>(env: &mut Env<'local>, capabilities: &[u8]) -> Result<JObject<'local>> {
    let start = format!("Manifest-Version: 1.0\r\nLauncher-Agent-Class: {}\r\n", AGENTS.0);
    let manifest = [start.as_bytes(), capabilities, b"\r\n"].concat();
    let mut jar = File::from(memfd_create(c"agent", MFdFlags::MFD_CLOEXEC)?);
    jar.write_all(&jar::write([("META-INF/MANIFEST.MF".into(), &manifest[..])])?)?;
    let path = env.new_string(descriptors::link(jar.as_raw_fd()).to_string_lossy())?;
    Ok(call_static!(env, AGENTS, "newInstrumentation", "(Ljava/lang/String;)Ljava/lang/Object;", &path)?
        .l()?)
}
