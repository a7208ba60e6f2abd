//! Has the JIT compile JDK code that every run would otherwise interpret.

use anyhow::Result;
use jni::Env;
use registry::BootClass;

use super::control::begin_step;
use crate::guest::java::call_static;

const JDK_WARMUP: BootClass = BootClass("zygote.fork.warming.JdkWarmup");
const CLASSES_OF_A_LARGE_PROGRAM: usize = 400;

/// This takes a second or two, which only a program with many classes wins back.
pub fn for_program_of(env: &mut Env, classes: usize) -> Result<()> {
    if classes >= CLASSES_OF_A_LARGE_PROGRAM {
        begin_step("warming the JDK".into());
        call_static!(env, JDK_WARMUP, "runForLargeProgram", "()I")?;
    }
    Ok(())
}

pub fn for_any_program(env: &mut Env) -> Result<()> {
    begin_step("warming the JDK".into());
    call_static!(env, JDK_WARMUP, "run", "()I")?;
    Ok(())
}
