//! Logs the system properties that an exact template reads.
//!
//! The JDK keeps the values of most properties that it reads, so a program could not change those in `main`. The
//! tests check that each name in the log is harmless.

use anyhow::Result;
use jni::Env;
use registry::{BootClass, with_frame};

use super::control;
use crate::guest::java::{self, call_static};

const PROPERTY_READS: BootClass = BootClass("zygote.fork.rehearsal.PropertyReads");

pub fn start(env: &mut Env) -> Result<()> {
    call_static!(env, PROPERTY_READS, "record", "(Z)V", true)?;
    Ok(())
}

pub fn report(env: &mut Env) -> Result<()> {
    with_frame(env, |env| {
        call_static!(env, PROPERTY_READS, "record", "(Z)V", false)?;
        let names = call_static!(env, PROPERTY_READS, "take", "()[Ljava/lang/String;")?;
        control::note(format!("read the properties {}", java::strings(env, names)?.join(" ")));
        Ok(())
    })
}
