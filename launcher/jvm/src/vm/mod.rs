//! Starts a VM in this process. Direct runs and zygotes share every step here.

mod archive_log;
mod create;
mod frame_pointer;
pub mod helper;
pub mod libraries;
mod main_method;
pub mod queries;
pub mod startup;

use anyhow::Result;
pub use create::{Libjvm, Vm};
use jni::{Env, JValue, jni_sig, jni_str};
pub use main_method::{MainClass, Outcome};
use registry::BootClass;

use crate::Invocation;
use os::failure;

/// Creates the VM, runs the program and returns its status, as `java` does.
pub fn run_directly(invocation: &Invocation) -> Result<i32> {
    let preload = startup::read_inputs(invocation)?;
    let libjvm = Libjvm::load(invocation)?;
    libjvm.on_main_thread(&invocation.java, || {
        let options = startup::vm_options(invocation, &[], &invocation.java.arguments);
        let vm = libjvm.create_vm(&options)?;
        Ok(vm.run_to_end(|env| {
            let status = launch(env, invocation, &preload);
            registry::exception::explain(env, status)
                .unwrap_or_else(|error| halt(env, failure::report(&error)))
        }))
    })
}

fn launch(env: &mut Env, invocation: &Invocation, preload: &[startup::Preload]) -> Result<i32> {
    startup::register(env, invocation)?;
    if let Some(status) = queries::answer(env, invocation)? {
        return Ok(status);
    }
    let Some(main) = MainClass::load(env, invocation)? else { return Ok(1) };
    if invocation.java.queries.dry_run {
        return Ok(0);
    }
    startup::preload(env, preload, |_| {}, |warning| failure::note("%s", &[warning.as_bytes()]))?;
    Ok(main.call(env, &invocation.java.arguments)?.status(env))
}

/// Ends a start-up that failed, without waiting for threads that it may have started.
fn halt(env: &mut Env, status: i32) -> i32 {
    let _ = env.call_static_method(
        BootClass("java.lang.Shutdown"),
        jni_str!("halt"),
        jni_sig!("(I)V"),
        &[JValue::Int(status)],
    );
    status
}
