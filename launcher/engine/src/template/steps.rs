//! The steps that take a new VM to a frozen template.

use std::os::fd::RawFd;

use anyhow::{Context, Result, ensure};
use jni::Env;
use jvm::options::Mode;
use jvm::vm::{MainClass, queries, startup};
use os::limits::Limits;
use os::signals::SignalSet;
use os::title::MemoryMap;
use os::words::{self, Word};
use os::{failure, libc_state, process};
use registry::exception::explain;
use snapshot::freeze::{self, Frozen};
use snapshot::hotspot::{ClassMarks, CommandSlot, InputArguments, ThreadLayout};
use snapshot::revive::Forker;
use snapshot::{huge_pages, reclaim, traps};

use super::class_path::{self, ClassPath};
use super::control::{self, begin_step};
use super::rehearsal::{self, ConfinedThread};
use super::stdio::Stdio;
use super::{audit, bridge, checkpoint, dependencies, freezing, warmup};
use crate::guest::numbering::Reservation;
use crate::guest::open_file::OpenFile;
use crate::guest::overrides;
use crate::guest::pool::sockets;
use crate::spec::{Plan, Purpose};
use crate::wire::protocol::{TemplateEvent, Transcript};
use crate::worker::{self, TemplateState};

/// A collection, and each method that is compiled anew, leave calls that have to be linked again.
const RELINKINGS: usize = 3;
/// The learned classes of a tool with loaders of its own are nearly all the JDK's, and still more than this.
const CLASSES_OF_A_LARGE_PROGRAM: usize = 400;
/// G1 gives up to 60% of this to new objects, which is about what a warm spare faults in beside the VM's own pages.
const WARM_HEAP_BYTES: usize = 112 << 20;

type Step = for<'local> fn(&mut Preparation<'_, 'local>, &mut Env<'local>) -> Result<()>;

/// The steps for this kind of template, in order.
fn steps_for(plan: &Plan) -> Vec<Step> {
    // A pool's workers live long, so their memory matters more than their first milliseconds.
    let for_short_runs = plan.purpose == Purpose::Runs;
    let without_application_code = !plan.runs_code_early();
    let has_checkpoint = plan.pool.checkpoint_time.is_some();
    let is_warm = plan.rehearsal.is_some();
    let relinking: [(Step, bool); 3] =
        [(await_compilers, true), (exercise_jdk, for_short_runs), (exercise_worker, true)];

    let mut steps: Vec<(Step, bool)> = vec![
        (request_huge_pages, for_short_runs),
        (define_fork_classes, true),
        (record_property_reads, without_application_code),
        (install_fork_support, true),
        (assume_callers_directory, !plan.is_tied_to_directory),
        (install_checkpoint_support, has_checkpoint),
        (register_natives, true),
        (load_main_class, true),
        (preload, true),
        (run_warmup, true),
        (run_to_checkpoint, has_checkpoint),
        (rehearse_samples, is_warm),
        (load_learned_classes, for_short_runs && without_application_code),
        (warm_jdk_for_large_program, for_short_runs && without_application_code),
        (warm_jdk, for_short_runs),
        // A rehearsal has run them already, inside its confinement.
        (run_before_freeze_callbacks, !is_warm),
        (prepare_java_state, true),
        (report_property_reads, without_application_code),
        (intercept_dev_tty, for_short_runs),
        (close_stdio, true),
        (leave_directory, without_application_code || is_warm),
        (collect_garbage, !is_warm),
        (shrink_heap, is_warm),
    ];
    steps.extend(relinking.repeat(RELINKINGS));
    steps.extend::<[(Step, bool); 9]>([
        (await_release_of_compiler_memory, has_checkpoint),
        (stop_guard, is_warm),
        (freeze_threads, true),
        (make_traps_lenient, is_warm),
        (reclaim_memory, true),
        (gather_huge_pages, for_short_runs),
        (audit_resources, true),
        (mark_classes, for_short_runs && without_application_code),
        (list_inherited_pages, for_short_runs),
    ]);
    steps.into_iter().filter_map(|(step, applies)| applies.then_some(step)).collect()
}

/// What was read and opened before the VM started.
pub struct Materials {
    pub reservation: Option<Reservation>,
    pub stdio: Option<Stdio>,
    pub class_directories: Vec<Word>,
    pub preload: Vec<startup::Preload>,
    pub warmup: Vec<warmup::Run>,
    pub learned: Vec<String>,
    pub class_path: ClassPath,
    pub can_open_every_jar: bool,
    pub confined_thread: Option<ConfinedThread>,
}

/// What steps have found out, for later steps and for workers.
#[derive(Default)]
struct Findings<'local> {
    main: Option<MainClass<'local>>,
    directory: Word,
    lookup_sockets: Vec<audit::LookupSocket>,
    transcript: Transcript,
    delete_on_exit: Vec<Word>,
    frozen: Option<Frozen>,
    application_threads: Vec<usize>,
    main_thread_mask: SignalSet,
    listeners: Vec<(String, RawFd)>,
    files: Vec<OpenFile>,
    marks: Option<ClassMarks>,
    inherited_pages: Vec<u64>,
}

struct Preparation<'a, 'local> {
    plan: &'a Plan,
    materials: Materials,
    found: Findings<'local>,
}

impl Preparation<'_, '_> {
    fn stdio(&self) -> Result<&Stdio> {
        self.materials.stdio.as_ref().context("a step used the standard streams after they were closed")
    }

    fn may_read_jars(&self) -> bool {
        self.materials.can_open_every_jar && !self.materials.class_path.has_signed_jar()
    }

    /// As many of the learned classes as this VM has room for.
    fn learned_classes(&self) -> &[String] {
        let learned = &self.materials.learned;
        &learned[..learned.len().min(class_path::room_for_classes(self.plan))]
    }

    fn frozen(&self) -> Result<&Frozen> {
        self.found.frozen.as_ref().context("a step needs the VM to be frozen first")
    }
}

/// Runs every step, and tells the supervisor that the template is ready.
pub fn prepare<'a, 'local>(
    env: &mut Env<'local>,
    plan: &'a Plan,
    materials: Materials,
) -> Result<(Forker, TemplateState<'a, 'local>)> {
    let layout = ThreadLayout::find()?;
    let mut preparation = Preparation { plan, materials, found: Findings::default() };
    preparation.found.directory = words::of(plan.boot_directory()).to_vec();
    for step in steps_for(plan) {
        step(&mut preparation, env)?;
    }
    let found = preparation.found;
    let forker =
        Forker::new(found.frozen.context("no step froze the VM")?, layout, &found.application_threads);
    let state = TemplateState {
        plan,
        main: found.main,
        transcript: found.transcript,
        files: found.files,
        marks: found.marks,
        main_thread_mask: found.main_thread_mask,
        inherited_pages: found.inherited_pages,
        memory_map: MemoryMap::read()?,
        command_slot: CommandSlot::find()?,
        input_arguments: InputArguments::find()?,
        limits: Limits::current()?,
        directory: found.directory,
    };
    let (listeners, sockets): (_, Vec<_>) = found.listeners.into_iter().unzip();
    control::report(&TemplateEvent::Frozen { listeners, delete_on_exit: found.delete_on_exit }, &sockets);
    Ok((forker, state))
}

fn define_fork_classes(this: &mut Preparation, env: &mut Env) -> Result<()> {
    this.found.lookup_sockets = audit::LookupSocket::find_all(control::descriptor_number())?;
    bridge::define_classes(env)
}

fn record_property_reads(_: &mut Preparation, env: &mut Env) -> Result<()> {
    bridge::record_property_reads(env, true)
}

/// The JDK keeps the values of most properties that it reads, so a program cannot change those in `main`.
fn report_property_reads(_: &mut Preparation, env: &mut Env) -> Result<()> {
    bridge::record_property_reads(env, false)?;
    control::note(format!("read the properties {}", bridge::take_property_reads(env)?.join(" ")));
    Ok(())
}

/// Runs from the first caller's directory are the likeliest, and then have nothing to change.
fn assume_callers_directory(this: &mut Preparation, env: &mut Env) -> Result<()> {
    let directory = words::of(&this.plan.directory);
    // The JDK treats a directory differently if its name does not survive decoding.
    if directory.is_ascii() {
        bridge::assume_directory(env, directory)?;
        this.found.directory = directory.to_vec();
    }
    Ok(())
}

fn intercept_dev_tty(_: &mut Preparation, _: &mut Env) -> Result<()> {
    os::dev_tty::intercept()
}

fn install_fork_support(this: &mut Preparation, env: &mut Env) -> Result<()> {
    bridge::begin(env, this.plan, &this.materials.class_directories)
}

fn install_checkpoint_support(_: &mut Preparation, env: &mut Env) -> Result<()> {
    checkpoint::install(env)
}

fn register_natives(this: &mut Preparation, env: &mut Env) -> Result<()> {
    this.stdio()?.hide()?;
    startup::register(env, &this.plan.spec.invocation)
}

/// What this prints, such as the text for `-showversion`, is replayed in every run.
fn load_main_class<'local>(this: &mut Preparation<'_, 'local>, env: &mut Env<'local>) -> Result<()> {
    let invocation = &this.plan.spec.invocation;
    this.stdio()?.capture()?;
    if queries::answer(env, invocation)?.is_some() {
        process::exit_now(1);
    }
    if !is_main_left_to_workers(this, env)? {
        this.found.main = Some(MainClass::load(env, invocation)?.unwrap_or_else(|| process::exit_now(1)));
    }
    this.stdio()?.hide()?;
    this.found.transcript = this.stdio()?.transcript()?;
    Ok(())
}

fn is_main_left_to_workers(this: &Preparation, env: &mut Env) -> Result<bool> {
    let (plan, target) = (this.plan, this.plan.spec.invocation.java.target.as_ref());
    if plan.purpose == Purpose::Pool || plan.spec.runs_code_early() {
        return Ok(false);
    }
    let may_be_elsewhere =
        plan.has_open_class_path && target.is_some_and(|target| target.mode == Mode::Class);
    if plan.rehearsal.is_some() {
        let is_there = !may_be_elsewhere || bridge::can_load_main(env, plan.spec.program())?;
        ensure!(is_there, "the main class comes after a relative entry of the class path");
        return Ok(false);
    }
    Ok(!this.may_read_jars() || (may_be_elsewhere && !bridge::can_load_main(env, plan.spec.program())?))
}

fn preload(this: &mut Preparation, env: &mut Env) -> Result<()> {
    overrides::trap_exit();
    let warn = |warning: String| match this.plan.purpose {
        Purpose::Pool => failure::note("%s", &[warning.as_bytes()]),
        Purpose::Runs => this.found.transcript.stderr.extend((warning + "\n").bytes()),
    };
    startup::preload(env, &this.materials.preload, begin_step, warn)
}

fn run_warmup(this: &mut Preparation, env: &mut Env) -> Result<()> {
    let Some(main) = &this.found.main else { return Ok(()) };
    warmup::run(env, &this.plan.spec, main, &this.materials.warmup, this.stdio()?)
}

fn run_to_checkpoint(this: &mut Preparation, env: &mut Env) -> Result<()> {
    this.stdio()?.hide()?;
    checkpoint::run_main(env, this.plan, &this.materials.learned)
}

fn rehearse_samples<'local>(this: &mut Preparation<'_, 'local>, env: &mut Env<'local>) -> Result<()> {
    this.stdio()?.discard()?;
    let warnings = this.materials.confined_thread.as_mut().context("the VM was not confined")?.rehearse()?;
    this.found.transcript.stderr.extend(warnings);
    this.found.main = Some(rehearsal::main_class(env, this.plan)?);
    rehearsal::take_over(env)
}

fn stop_guard(this: &mut Preparation, _: &mut Env) -> Result<()> {
    this.materials.confined_thread.take().into_iter().for_each(ConfinedThread::stop_guard);
    Ok(())
}

fn load_learned_classes(this: &mut Preparation, env: &mut Env) -> Result<()> {
    let (learned, class_path) = (this.learned_classes(), &this.materials.class_path);
    if learned.is_empty() {
        return Ok(());
    }
    begin_step("loading learned classes".into());
    let objection = match this.may_read_jars() {
        true => class_path.objection_to_learning(),
        false => Some("a jar is signed, or there are more jars than descriptors".into()),
    };
    if let Some(objection) = &objection {
        control::note(format!("loads only the JDK's classes ahead, because {}", objection.escape_debug()));
    }
    bridge::load_learned(env, learned, objection.is_none(), class_path.has_missing_entry)
}

/// This takes a second or two, which only a program with many classes wins back.
fn warm_jdk_for_large_program(this: &mut Preparation, env: &mut Env) -> Result<()> {
    if this.learned_classes().len() < CLASSES_OF_A_LARGE_PROGRAM {
        return Ok(());
    }
    begin_step("warming the JDK".into());
    bridge::warm_jdk_for_large_program(env)
}

fn warm_jdk(_: &mut Preparation, env: &mut Env) -> Result<()> {
    begin_step("warming the JDK".into());
    bridge::warm_jdk(env)
}

fn run_before_freeze_callbacks(this: &mut Preparation, env: &mut Env) -> Result<()> {
    begin_step("a before-freeze callback".into());
    this.stdio()?.hide()?;
    let called = natives::zygote::run_before_freeze(env);
    explain(env, called).context("a before-freeze callback failed")
}

fn prepare_java_state(this: &mut Preparation, env: &mut Env) -> Result<()> {
    begin_step("freezing the VM".into());
    this.found.delete_on_exit = bridge::prepare_freeze(env)?;
    worker::link(env)
}

fn close_stdio(this: &mut Preparation, _: &mut Env) -> Result<()> {
    libc_state::flush_stdio();
    this.materials.stdio.take().map_or(Ok(()), Stdio::close)
}

/// Lets the first caller's directory be unmounted.
fn leave_directory(_: &mut Preparation, _: &mut Env) -> Result<()> {
    Ok(std::env::set_current_dir("/")?)
}

fn collect_garbage(_: &mut Preparation, env: &mut Env) -> Result<()> {
    bridge::collect_garbage(env)
}

/// The rounds have grown the heap, so a run would fill hundreds of megabytes before its first collection. It is
/// faster to reuse the pages that a spare has faulted in, and a collection packs the run's live objects together.
fn shrink_heap(_: &mut Preparation, env: &mut Env) -> Result<()> {
    bridge::collect_garbage_and_shrink(env, WARM_HEAP_BYTES)
}

fn await_compilers(_: &mut Preparation, _: &mut Env) -> Result<()> {
    freezing::await_compilers()
}

fn await_release_of_compiler_memory(_: &mut Preparation, _: &mut Env) -> Result<()> {
    super::pool::await_release_of_compiler_memory();
    Ok(())
}

fn exercise_jdk(_: &mut Preparation, env: &mut Env) -> Result<()> {
    bridge::exercise_jdk(env)
}

fn exercise_worker(_: &mut Preparation, env: &mut Env) -> Result<()> {
    bridge::exercise_worker(env)
}

/// No step after this one may call into the VM.
fn freeze_threads(this: &mut Preparation, env: &mut Env) -> Result<()> {
    let mut threads = bridge::thread_addresses(env)?;
    freeze::prepare(threads.remove(0))?;
    this.found.application_threads = threads;
    this.found.listeners = sockets::keep_for_workers(natives::shared_listener::take_declared());
    // A handler that ran in the frozen VM would leave its signal pending in every worker.
    this.found.main_thread_mask = SignalSet::ALL.set_blocked();
    this.found.frozen = Some(freezing::freeze_when_quiet()?);
    Ok(())
}

/// This only saves time, so a VM that does not allow it is forked all the same.
fn make_traps_lenient(this: &mut Preparation, _: &mut Env) -> Result<()> {
    if let Err(error) = traps::make_lenient(this.frozen()?) {
        control::note(format!("leaves uncommon traps as they are, because {error}"));
    }
    Ok(())
}

fn reclaim_memory(this: &mut Preparation, _: &mut Env) -> Result<()> {
    this.materials.reservation = None;
    reclaim::unused_pages(this.frozen()?);
    Ok(())
}

fn request_huge_pages(_: &mut Preparation, _: &mut Env) -> Result<()> {
    huge_pages::request_for_heap();
    Ok(())
}

fn gather_huge_pages(this: &mut Preparation, _: &mut Env) -> Result<()> {
    huge_pages::request_for_heap();
    huge_pages::collapse_heap(this.frozen()?);
    Ok(())
}

fn audit_resources(this: &mut Preparation, _: &mut Env) -> Result<()> {
    let found = &mut this.found;
    found.lookup_sockets.iter().try_for_each(audit::LookupSocket::disconnect)?;
    found.listeners = audit::still_listening(std::mem::take(&mut found.listeners));
    let listeners = found.listeners.iter().map(|(_, number)| *number);
    let mut exempt: Vec<_> = listeners.chain(control::descriptor_number()).collect();
    exempt.extend(checkpoint::audit_descriptors(this.plan, &exempt)?);
    found.files = audit::run(&exempt)?;
    dependencies::report_in_use(&found.files)
}

/// Lets each worker tell which classes its run loaded.
fn mark_classes(this: &mut Preparation, _: &mut Env) -> Result<()> {
    this.found.marks = Some(ClassMarks::take(this.frozen()?)?);
    Ok(())
}

fn list_inherited_pages(this: &mut Preparation, _: &mut Env) -> Result<()> {
    this.found.inherited_pages = worker::inherited_pages().unwrap_or_default();
    Ok(())
}
