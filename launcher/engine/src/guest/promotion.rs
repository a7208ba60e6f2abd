//! Hands a long run back to the JIT's usual tiers.
//!
//! A template's code is C1's fastest. It counts nothing, so HotSpot would never replace it. A worker whose run goes on
//! therefore discards all compiled code once, and its methods then warm up as in a new VM.

use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use jni::objects::JObject;
use jni::refs::Global;
use jni::{Env, JavaVM};
use jvm::vm::Vm;
use jvm::whitebox::WhiteBox;
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};
use registry::BootClass;
use snapshot::compile_flags;

use super::java::call_static;

/// A method that has a profile by then would reach C2 at once. It waits this long for those that it calls to get theirs,
/// or its code would stay slow for the rest of the run.
const PROFILING_TIME: Duration = Duration::from_millis(100);
const RETRY_TIME: Duration = Duration::from_secs(1);

struct Promotion {
    time: Duration,
    white_box: WhiteBox,
    vm: JavaVM,
    system_group: Global<JObject<'static>>,
}

static PROMOTION: OnceLock<Promotion> = OnceLock::new();

/// For a template that has spent this much processor `time` on loading and compiling. A run is spared that work, so
/// one that is busy for as long stays ahead of `java`, however much faster C2's code would have been meanwhile.
pub fn plan(env: &mut Env, white_box: WhiteBox, time: Duration) -> Result<()> {
    let group =
        call_static!(env, BootClass("zygote.fork.Threads"), "root", "()Ljava/lang/ThreadGroup;")?.l()?;
    let (vm, system_group) = (env.get_java_vm()?, env.new_global_ref(group)?);
    PROMOTION.get_or_init(|| Promotion { time, white_box, vm, system_group });
    Ok(())
}

/// For a worker whose run has just started.
pub fn schedule() {
    let Some(promotion) = PROMOTION.get() else { return };
    let start = || thread::Builder::new().name("promotion".into()).spawn(|| promotion.run());
    while start().is_err() {
        thread::sleep(RETRY_TIME);
    }
}

impl Promotion {
    fn run(&self) {
        // An idle server keeps its code, and a run on many processors gets no less time than on one.
        thread::sleep(self.time);
        let processor_time = || {
            clock_nanosleep(
                ClockId::CLOCK_PROCESS_CPUTIME_ID,
                ClockNanosleepFlags::TIMER_ABSTIME,
                &self.time.into(),
            )
        };
        while processor_time() == Err(nix::errno::Errno::EINTR) {}
        // The heap may be too full for another thread just now.
        while !matches!(compile_flags::without_c2(|| self.discard_code()), Ok(Ok(()))) {
            thread::sleep(RETRY_TIME);
        }
    }

    fn discard_code(&self) -> Result<()> {
        let thread = Vm::attach_as(self.vm.clone(), c"Promotion", Some(&self.system_group))?;
        thread.run_and_detach(|env| self.white_box.deoptimize_all(env));
        thread::sleep(PROFILING_TIME.min(self.time));
        Ok(())
    }
}
