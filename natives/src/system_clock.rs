//! `zygote.SystemClock`.

use anyhow::{Context, Result};
use jni::Env;
use jni::objects::JClass;
use jni::sys::jlong;
use nix::sys::time::TimeValLike;
use nix::time::ClockId;
use registry::{Proc, native};

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_SystemClock",
    c"zygote.SystemClock",
    &[
        native! { static fn uptime_nanos() -> jlong },
        native! { static fn elapsed_realtime_nanos() -> jlong },
        native! { static fn current_thread_time_nanos() -> jlong },
    ],
);

fn read(clock: ClockId) -> Result<jlong> {
    Ok(clock.now().context("clock_gettime failed")?.num_nanoseconds())
}

fn uptime_nanos(_: &mut Env, _: JClass) -> Result<jlong> {
    read(ClockId::CLOCK_MONOTONIC)
}

fn elapsed_realtime_nanos(_: &mut Env, _: JClass) -> Result<jlong> {
    read(ClockId::CLOCK_BOOTTIME)
}

fn current_thread_time_nanos(_: &mut Env, _: JClass) -> Result<jlong> {
    read(ClockId::CLOCK_THREAD_CPUTIME_ID)
}
