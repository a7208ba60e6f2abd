//! The template: boots the VM, lets the application prepare, freezes, and forks on demand.

pub mod audit;
mod checkpoint;
mod clean_start;
mod compiling;
mod control;
mod dependencies;
mod disks;
mod early_loading;
mod entry_barriers;
mod fork_module;
mod freezing;
mod heap;
mod jdk_warmup;
mod lending;
mod main_loading;
mod pipelines;
mod pool;
mod property_reads;
mod rehearsal;
pub mod restoring;
mod rewriting;
mod search_path;
mod selection;
mod split_packages;
mod stages;
mod stdio;
mod warmup;

use std::os::fd::OwnedFd;
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow};
pub use clean_start::{TEMPLATE_OPTION, run_clean_template};
use control::give_up;
pub use dependencies::JDK_FILES;
use jvm::vm::{Libjvm, startup};
use lending::Resumed;
use os::failure::CANNOT_FORK;
use os::process::{self, OnlyThread, StandardStreams};
use os::signals::{self, SignalSet};
use os::words::Word;
use os::{Pid, libc_state, logging, terminal, vm_clock};
use registry::exception::explain;
use rehearsal::ConfinedThread;
use search_path::SearchPath;
use snapshot::image::baseline;
use snapshot::{arguments, freeze};
use stages::{Materials, Ready};
pub use stdio::Capture;
use stdio::Stdio;

use crate::guest::numbering::{self, Reservation};
use crate::guest::{rewritten, set_title};
use crate::spec::{Kind, Plan, portability};
use crate::wire::learned::Learned;
use crate::wire::protocol::SpareKind;
use crate::worker;

const UNKNOWN_CLOCK: &str = "this VM reads the clock in an unknown way";

/// What a new template is told, apart from descriptors.
#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
struct Instructions {
    plan: Plan,
    learned: Learned,
    listener_names: Vec<String>,
}

/// Starts a template as a child of this process. `control` is its end of the channel between the two.
pub fn spawn(
    plan: &Plan,
    learned: Learned,
    control: OwnedFd,
    capture: &Capture,
    listeners: &[(String, OwnedFd)],
) -> Result<Pid> {
    let listener_names = listeners.iter().map(|(name, _)| name.clone()).collect();
    let instructions = Instructions { plan: plan.clone(), learned, listener_names };
    let mut kept = vec![control];
    kept.extend(capture.copy_descriptors()?);
    for (_, socket) in listeners {
        kept.push(socket.try_clone()?);
    }
    let start = if plan.may_be_saved() { clean_start::exec } else { run };
    process::spawn(|| process::finish_with(instructions, kept, StandardStreams::Keep, start))
}

fn run(instructions: Instructions, descriptors: Vec<OwnedFd>) -> i32 {
    let search_path = SearchPath::of(&instructions.plan, |_| {});
    let must_open_jars = instructions.plan.runs_code_early() || instructions.plan.serves_pool();
    let can_open_every_jar = numbering::choose_first_own_number(search_path.jar_count(), must_open_jars);
    let moved: Result<Vec<_>> = descriptors.into_iter().map(numbering::move_up).collect();
    let mut moved = moved.unwrap_or_default().into_iter();
    let (Some(control), Some(stdout), Some(stderr)) = (moved.next(), moved.next(), moved.next()) else {
        return CANNOT_FORK;
    };
    control::connect(control);
    natives::shared_listener::inherit(instructions.listener_names.into_iter().zip(moved).collect());
    boot(
        &instructions.plan,
        instructions.learned,
        can_open_every_jar,
        Capture::from_descriptors(stdout, stderr),
    )
    .unwrap_or_else(|error| give_up(error))
}

fn boot(plan: &Plan, learned: Learned, can_open_every_jar: bool, capture: Capture) -> Result<i32> {
    let invocation = &plan.spec.invocation;
    isolate(plan)?;
    // A template that cannot be saved is forked all the same.
    let mut saving = if plan.may_be_saved() {
        snapshot::image::prepare_process()
    } else {
        Err(anyhow!("it runs code early"))
    };
    os::wiping::set(matches!(plan.kind, Kind::Warm(_)));
    if plan.serves_pool() {
        pool::share_sockets()?;
    }
    let reservation = Reservation::new()?;
    let stdio = Stdio::open(plan, capture)?;
    stdio.capture()?;
    let materials = Materials {
        plan,
        reservation,
        stdio,
        folders: dependencies::report_known(plan)?,
        preload: startup::read_inputs(invocation)?,
        warmup: warmup::read(&plan.spec)?,
        learned,
        // This is read after the files were stamped, so any later change retires the template.
        search_path: SearchPath::of(plan, |_| {}),
        can_open_every_jar,
    };
    if !plan.rewriting_agents.is_empty() {
        rewritten::provide(rewriting::run(plan, early_loading::names_to_load(plan, &materials.learned))?);
    }
    let libjvm = Libjvm::load(invocation)?;
    saving = saving.and_then(|()| vm_clock::intercept_waits(&invocation.libjvm).context(UNKNOWN_CLOCK));
    if portability::check_wanted(plan).is_ok() {
        control::note_if_skipped("keeping to common instructions", baseline::limit_vm(&invocation.libjvm));
    }
    let obstacle = saving.err().map(|error| format!("{error:#}"));
    if let Kind::Warm(_) = plan.kind {
        control::note_if_skipped("wiping small blocks", os::wiping::include_small_blocks(&invocation.libjvm));
    }
    let materials = Mutex::new(Some(materials));
    libjvm.on_main_thread(&invocation.java, || {
        let materials = materials.lock().ok().and_then(|mut only| only.take()).context("booted twice")?;
        let own_options = own_options(plan);
        let options = startup::vm_options(invocation, &own_options, &[]);
        let (vm, confined) = match plan.rehearsal() {
            None => (libjvm.create_vm(&options)?, None),
            Some(rehearsal) => {
                let (vm, thread) = ConfinedThread::create_vm(&libjvm, plan, rehearsal, options)?;
                (vm, Some(thread))
            }
        };
        arguments::hide_options(&own_options)?;
        let obstacle = obstacle
            .as_deref()
            .or_else(|| vm_clock::intercept_readings(&invocation.libjvm).err().map(|_| UNKNOWN_CLOCK));
        let status = vm.run_to_end(|env| {
            let ready = pipelines::run(env, materials, confined);
            let ready = explain(env, ready).unwrap_or_else(|error| give_up(error));
            serve(env, ready, obstacle)
        });
        std::process::exit(status)
    })
}

/// Forks on demand, and returns only in a worker, with the status of its run.
fn serve(env: &mut jni::Env, Ready { mut forker, mut inheritance }: Ready, obstacle: Option<&str>) -> i32 {
    os::wiping::set(false);
    loop {
        let (forked, kind, channel) = control::fork_on_demand(&forker);
        if kind != SpareKind::Lender {
            return worker::run(env, forked, kind, channel, inheritance);
        }
        // What follows runs in a process that was restored from the image.
        match lending::lend(forked, channel, &mut inheritance, obstacle) {
            Resumed::Template(restored) => forker = restored,
            Resumed::Alone(forked, launch) => return worker::run_alone(env, forked, &launch, inheritance),
        }
    }
}

fn own_options(plan: &Plan) -> Vec<Word> {
    // The counters would live in a shared mapping of a file named for this pid.
    let mut options = vec!["-XX:+PerfDisableSharedMem"];
    if plan.runs_code_early() {
        // The JIT would fold this process's pid into compiled code.
        options
            .extend(["-XX:CompileCommand=quiet", "-XX:CompileCommand=exclude,java/lang/ProcessHandleImpl.*"]);
    }
    options
        .into_iter()
        .map(Word::from)
        .chain(portability::vm_option(plan))
        .chain(plan.rehearsal().into_iter().flat_map(|it| rehearsal::vm_options(plan, it)))
        .collect()
}

/// Drops the state that the supervisor had, and takes on that of a new `java` process.
fn isolate(plan: &Plan) -> Result<()> {
    nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL)?;
    // The terminal's signals and job control are for the launcher, which passes them on.
    process::lead_new_group()?;
    terminal::detach();
    SignalSet::ALL.iter().for_each(signals::reset);
    plan.blocked_signals.without(freeze::signal()).set_blocked();
    logging::set_filter(None);
    set_title("template", &plan.spec);
    let environment = match &plan.kind {
        Kind::Warm(rehearsal) => Some(rehearsal.environment(&rehearsal.scratch)),
        _ => portability::check_wanted(plan)
            .ok()
            .map(|()| portability::without_limit(libc_state::environment())),
    };
    if let Some(environment) = environment {
        OnlyThread::with(|only_thread| libc_state::replace_environment(only_thread, &environment))?;
    }
    if plan.serves_pool() {
        logging::follow_environment();
    }
    std::env::set_current_dir(plan.boot_directory()).context("cannot enter the first caller's directory")
}
