//! The five ways from a new VM to a frozen template. Each passes through the same [stages](super::stages).

use std::time::Duration;

use anyhow::{Context, Result};
use jni::Env;
use os::dev_tty;
use snapshot::loaded_classes::ClassMarks;
use snapshot::{early_flags, fast_throw, traps};

use super::main_loading::LoadMain;
use super::rehearsal::{self, ConfinedThread};
use super::stages::{Booted, Materials, Ready};
use super::{
    checkpoint, control, early_loading, entry_barriers, fork_module, heap, jdk_warmup, property_reads,
};
use crate::guest::{definitions, reset, rewritten};
use crate::spec::Kind;
use crate::wire::protocol::{Pages, TemplateEvent};
use crate::worker::pages;

/// A run that allocates this much, as a build does, has far more warm methods than a rehearsal can optimize.
const LARGE_RUN_BYTES: usize = 512 << 20;
/// At first, C2 takes a method of a warm run only after this many times the usual number of calls.
const THRESHOLD_FACTOR: u8 = 4;
const LARGE_THRESHOLD_FACTOR: u8 = 10;

/// `confined` is the thread that has created the VM, if the template is a warm one.
pub fn run<'a, 'local>(
    env: &mut Env<'local>,
    materials: Materials<'a>,
    confined: Option<ConfinedThread>,
) -> Result<Ready<'a, 'local>> {
    fork_module::define(env)?;
    match &materials.plan.kind {
        Kind::Exact => exact(env, materials),
        Kind::Preloaded => preloaded(env, materials),
        Kind::Warm(_) => warm(env, materials, confined.context("the VM was not created in confinement")?),
        Kind::Pool(_) => pool(env, materials),
        Kind::Checkpoint(plan) => checkpoint(env, materials, plan.time),
    }
}

/// Plain `--fork`: classes are loaded and methods compiled ahead, but none of the application's code runs.
fn exact<'a, 'local>(env: &mut Env<'local>, materials: Materials<'a>) -> Result<Ready<'a, 'local>> {
    heap::request_huge_pages();
    let has_learned = !materials.learned.classes.is_empty();
    let has_rewriting_agent = !materials.plan.rewriting_agents.is_empty();
    if has_rewriting_agent {
        definitions::watch(env)?;
    }
    property_reads::start(env)?;
    let started = Booted::new(env, materials)?.start_up(env, LoadMain::Never)?;
    rewritten::during(|| early_loading::load_and_compile(env, started.materials()))?;
    // Such an agent also rewrites a part of the JDK, which must therefore not run here.
    if !has_rewriting_agent {
        jdk_warmup::run(env)?;
    }
    definitions::watch(env)?;
    started.run_before_freeze_callbacks(env)?;

    let sealed = started.seal(env)?;
    property_reads::report(env)?;
    rewritten::check()?;
    leave_directory()?;
    heap::collect(env)?;
    entry_barriers::disarm(env);
    dev_tty::intercept()?;

    // Freezing gives back the pages of files.
    let read = has_learned.then(pages::touched).and_then(Result::ok).map(|touched| touched.read);
    let frozen = sealed.freeze(env)?;
    heap::gather_huge_pages(&frozen.threads);
    if let Some(read) = read
        && let Ok(touched) = pages::touched()
    {
        control::report(&TemplateEvent::Touched(Pages { read, ..touched }), &[]);
    }
    let mut marks = ClassMarks::take(&frozen.threads)?;
    control::note_if_skipped("learning which methods are hot", ClassMarks::check_methods());
    marks.mark_hot_methods();
    frozen.audit(&[], Some(marks))
}

/// `--fork` with `--preload`, `--natives` or `--warmup`: code of the user's choice runs early.
fn preloaded<'a, 'local>(env: &mut Env<'local>, materials: Materials<'a>) -> Result<Ready<'a, 'local>> {
    heap::request_huge_pages();
    let has_warmup = !materials.plan.spec.warmup.is_empty();
    let started = Booted::new(env, materials)?.start_up(env, LoadMain::Always)?;
    started.run_warmup(env)?;
    jdk_warmup::run(env)?;
    started.run_before_freeze_callbacks(env)?;

    let sealed = started.seal(env)?;
    heap::collect(env)?;
    entry_barriers::disarm(env);
    dev_tty::intercept()?;

    let frozen = sealed.freeze(env)?;
    if has_warmup {
        raise_compile_thresholds(THRESHOLD_FACTOR);
    }
    heap::gather_huge_pages(&frozen.threads);
    frozen.audit(&[], None)
}

/// `--warm`: a confined thread rehearses a recipe's samples, and this one then takes its place. The program's
/// classes are reset after each sample.
fn warm<'a, 'local>(
    env: &mut Env<'local>,
    materials: Materials<'a>,
    mut confined: ConfinedThread,
) -> Result<Ready<'a, 'local>> {
    heap::request_huge_pages();
    rehearsal::check_class_path(&materials)?;
    rehearsal::prepare_classes(env)?;
    let booted = Booted::new(env, materials)?;
    // Hot code would otherwise throw exceptions without the message and the stack trace that a new JVM gives.
    let had_fast_throw = fast_throw::allow(false)?;
    let mut started = booted.start_up(env, LoadMain::OrRefuse)?;
    let allocated_by_run = started.rehearse(env, &mut confined)?;
    jdk_warmup::run(env)?;

    let sealed = started.seal(env)?;
    rehearsal::complete_classes(env)?;
    leave_directory()?;
    heap::collect_and_shrink(env, allocated_by_run)?;
    entry_barriers::disarm(env);
    dev_tty::intercept()?;
    confined.stop_guard();

    let frozen = sealed.freeze(env)?;
    reset::hand_back(&frozen.threads)?;
    fast_throw::allow(had_fast_throw)?;
    control::note_if_skipped("making uncommon traps lenient", traps::make_lenient(&frozen.threads));
    let factor = if allocated_by_run >= LARGE_RUN_BYTES { LARGE_THRESHOLD_FACTOR } else { THRESHOLD_FACTOR };
    raise_compile_thresholds(factor);
    heap::gather_huge_pages(&frozen.threads);
    frozen.audit(&[], None)
}

/// `--workers`. They live long, so nothing is done for the sake of their first milliseconds.
fn pool<'a, 'local>(env: &mut Env<'local>, materials: Materials<'a>) -> Result<Ready<'a, 'local>> {
    let runs_code_early = materials.plan.runs_code_early();
    let started = Booted::new(env, materials)?.start_up(env, LoadMain::Always)?;
    started.run_warmup(env)?;
    started.run_before_freeze_callbacks(env)?;

    let sealed = started.seal(env)?;
    if !runs_code_early {
        leave_directory()?;
    }
    heap::collect(env)?;
    sealed.freeze(env)?.audit(&[], None)
}

/// `--workers --checkpoint`: `main` runs on a thread of its own until it asks to be forked.
fn checkpoint<'a, 'local>(
    env: &mut Env<'local>,
    materials: Materials<'a>,
    time: Duration,
) -> Result<Ready<'a, 'local>> {
    let booted = Booted::new(env, materials)?;
    checkpoint::install(env)?;
    let started = booted.start_up(env, LoadMain::Always)?;
    started.run_warmup(env)?;
    started.run_to_checkpoint(env, time)?;
    started.run_before_freeze_callbacks(env)?;

    let sealed = started.seal(env)?;
    heap::collect(env)?;
    checkpoint::await_release_of_compiler_memory()?;

    let frozen = sealed.freeze(env)?;
    let selectors = checkpoint::audit_descriptors(&frozen.own_descriptors())?;
    frozen.audit(&selectors, None)
}

fn raise_compile_thresholds(factor: u8) {
    control::note_if_skipped("raising the compile thresholds", early_flags::raise_compile_thresholds(factor));
}

/// Lets the first caller's directory be unmounted.
fn leave_directory() -> Result<()> {
    Ok(std::env::set_current_dir("/")?)
}
