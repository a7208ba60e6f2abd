//! Has the JIT compile JDK code that every run would otherwise interpret.

use anyhow::Result;
use jni::Env;
use registry::BootClass;

use super::control::begin_step;
use crate::guest::java::call_static;

const JDK_WARMUP: BootClass = BootClass("zygote.fork.warming.JdkWarmup");

pub fn run(env: &mut Env) -> Result<()> {
    begin_step("warming the JDK".into());
    call_static!(env, JDK_WARMUP, "run", "()I")?;
    Ok(())
}
