//! Warms a template up with a recipe's samples.
//!
//! Confinement binds one thread and all that it starts. So a confined thread creates the VM and runs the
//! samples, and the template's own thread, which was never confined, attaches to that VM and forks it.
//! The threads of a worker are cloned from the forking thread, and are free.

mod conclusions;
mod file_trace;
mod java_side;
mod jdk_warnings;
mod latched;
mod pace;
mod rounds;

use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::JoinHandle;

use anyhow::{Context, Result, bail};
use file_trace::FileTrace;
use jni::JavaVM;
use jvm::vm::{Libjvm, Vm};
use os::words::{self, Word};
use registry::exception::explain;
use rounds::Findings;

use super::control::give_up;
use super::stages::Materials;
use crate::class_path::sensitive;
use crate::confine::{self, Guard};
use crate::recipe::scratch;
use crate::spec::{Plan, Rehearsal};

/// The template's hold on the confined thread.
pub struct ConfinedThread {
    start: Sender<()>,
    thread: Option<JoinHandle<Findings>>,
    guard: Guard,
}

/// Options for a VM that is rehearsed, which its workers do not list.
pub fn vm_options(plan: &Plan, rehearsal: &Rehearsal) -> Vec<Word> {
    // Compiled code would hold on to the scratch directories that these classes have in static fields.
    let classes = ["jdk/internal/util/StaticProperty", "java/io/FilePermission"];
    let mut options: Vec<Word> =
        classes.iter().map(|class| format!("-XX:CompileCommand=exclude,{class}.*").into()).collect();
    options.push("-XX:CompileCommand=exclude,zygote/fork/reset/ClassState.runOrAwaitInitializer".into());
    // Compiled code checks whether the class is initialized, unless that is a constant of the caller.
    options.push("-XX:CompileCommand=dontinline,sun/misc/Unsafe.allocateInstance".into());
    // Newer JDKs let compiled code hold on to an enum's constants, which each run makes anew.
    options.push("-XX:CompileCommand=dontinline,java/lang/Class.getEnumConstantsShared".into());
    options.push("-XX:CompileCommand=dontinline,java/lang/Class.enumConstantDirectory".into());
    options
        .push([b"-Djava.io.tmpdir=", words::of(&scratch::temporary_directory(&rehearsal.scratch))].concat());
    // A full collection would otherwise leave some of the rehearsal's dead objects in place, and so in an image.
    options.push("-XX:MarkSweepDeadRatio=0".into());
    options.extend(confine::user_options(&plan.spec.invocation));
    options
}

/// An agent that a run attaches to itself would not see the rehearsed classes being loaded. The programs of the
/// bundled recipes attach none to their own classes.
pub fn check_class_path(Materials { plan, search_path, .. }: &Materials) -> Result<()> {
    if plan.rehearsal().is_some_and(|rehearsal| !rehearsal.recipe.is_bundled())
        && let Some(code) = search_path.entries.iter().find_map(|entry| sensitive::find_attaching_in(entry))
    {
        bail!("the program can attach an agent to itself: {code}");
    }
    Ok(())
}

impl ConfinedThread {
    /// Creates the VM on a confined thread, and attaches the calling one to it.
    pub fn create_vm(
        libjvm: &Libjvm,
        plan: &Plan,
        rehearsal: &Rehearsal,
        options: Vec<Word>,
    ) -> Result<(Vm, Self)> {
        let ((start, started), (created, creation)) = (mpsc::channel(), mpsc::channel());
        let (libjvm, plan, rehearsal) = (libjvm.clone(), plan.clone(), rehearsal.clone());
        let thread = std::thread::Builder::new().spawn(move || {
            let ran = run(&libjvm, &plan, &rehearsal, &options, &created, started);
            ran.unwrap_or_else(|error| give_up(error))
        })?;
        let (vm, guard) = creation.recv().context("the confined thread is gone")?;
        Ok((Vm::attach(vm)?, Self { start, thread: Some(thread), guard }))
    }

    /// Has the confined thread run the samples, and waits until it has ended.
    pub fn rehearse(&mut self) -> Result<Findings> {
        self.start.send(())?;
        self.thread.take().and_then(|thread| thread.join().ok()).context("the rehearsal panicked")
    }

    /// The guard must not be frozen into the template.
    pub fn stop_guard(self) {
        self.guard.stop();
    }
}

fn run(
    libjvm: &Libjvm,
    plan: &Plan,
    rehearsal: &Rehearsal,
    options: &[Word],
    created: &Sender<(JavaVM, Guard)>,
    started: Receiver<()>,
) -> Result<Findings> {
    let trace = FileTrace::new(&rehearsal.scratch);
    let guard = Guard::confine_this_thread(rehearsal, trace.clone())?;
    // The guard keeps its priority, since every watched call waits for it.
    confine::lower_priority()?;
    let handed_over = Mutex::new(Some((guard, started)));
    libjvm.on_main_thread(&plan.spec.invocation.java, || {
        let (guard, started) =
            handed_over.lock().ok().and_then(|mut only| only.take()).context("booted twice")?;
        let vm = libjvm.create_vm(options)?;
        created.send((vm.handle(), guard)).ok().context("the template's thread is gone")?;
        // If the template's thread has failed, it reports why and ends the process.
        while started.recv().is_err() {
            std::thread::park();
        }
        vm.run_and_detach(|env| {
            let rehearsed = rounds::run(env, plan, rehearsal, &trace);
            explain(env, rehearsed)
        })
    })
}

pub use java_side::{PROC, complete_classes, main_class, prepare_classes, take_over};
