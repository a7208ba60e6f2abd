//! The template: boots the VM, lets the application prepare, freezes, and forks on demand.

mod bridge;
mod dependencies;
mod freezing;
mod overrides;
pub mod resources;
mod stdio;
mod warmup;

use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::sync::{Mutex, OnceLock, PoisonError};

use anyhow::{Context, Result};
use jni::Env;
pub use overrides::note_worker_start;
use registry::exception::explain;
pub use stdio::Capture;
use stdio::Stdio;

use super::Plan;
use super::channel::Channel;
use super::protocol::TemplateEvent;
use super::sys::revive::{Copy, Forker};
use super::sys::{descriptors, freeze, hotspot, libc_state, process, signals};
use super::worker::{self, Heritage};
use jvm::vm::{self, Libjvm, MainClass, startup};
use os::failure::{self, CANNOT_FORK, Exit};
use os::words::Word;

/// What the supervisor hands to a new template.
pub struct Seed {
    pub control: OwnedFd,
    pub capture: Capture,
    pub learned: Vec<String>,
    pub listeners: Vec<(String, OwnedFd)>,
}

static SUPERVISOR: OnceLock<Channel<TemplateEvent, ()>> = OnceLock::new();

fn report(event: &TemplateEvent, descriptors: &[RawFd]) {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    if SUPERVISOR.get().is_none_or(|supervisor| supervisor.send(event, descriptors, None).is_err()) {
        process::exit_now(CANNOT_FORK);
    }
}

fn begin_step(step: String) {
    report(&TemplateEvent::Step(step), &[]);
}

/// What `java` would report too is printed for replay. Anything else is a reason not to fork.
fn give_up(error: anyhow::Error) -> ! {
    if error.is::<Exit>() {
        process::exit_now(failure::report(&error));
    }
    report(&TemplateEvent::Refused(format!("{error:#}")), &[]);
    process::exit_now(CANNOT_FORK)
}

/// Runs in a new child of the supervisor.
pub fn run(plan: &Plan, seed: Seed) -> ! {
    let status = boot(plan, seed).unwrap_or_else(|error| give_up(error));
    process::exit_now(status)
}

fn boot(plan: &Plan, seed: Seed) -> Result<i32> {
    let invocation = plan.invocation;
    let (capture, learned) = isolate(plan, seed)?;
    let stdio = Stdio::open(plan, capture)?;
    stdio.capture()?;
    let class_directories = dependencies::report_known(plan)?;
    let preload = startup::read_inputs(invocation)?;
    let warmup = warmup::read(invocation)?;
    let libjvm = Libjvm::load(invocation)?;
    let preparation =
        Mutex::new(Some(Preparation { plan, stdio, class_directories, preload, warmup, learned }));
    libjvm.on_main_thread(&invocation.java, || {
        let preparation = preparation.lock().ok().and_then(|mut only| only.take()).context("booted twice")?;
        let own_options = own_options(plan);
        let vm = libjvm.create_vm(&startup::vm_options(invocation, &own_options, &[]))?;
        hotspot::hide_options(&own_options)?;
        let status = vm.run_to_end(|env| {
            let prepared = preparation.run(env);
            let (forker, heritage) = explain(env, prepared).unwrap_or_else(|error| give_up(error));
            let (copy, channel) = fork_on_demand(&forker);
            // Only workers get here.
            worker::run(env, copy, channel, heritage)
        });
        std::process::exit(status)
    })
}

fn own_options(plan: &Plan) -> Vec<Word> {
    // The counters would live in a shared mapping of a file named for this pid.
    let mut options = vec!["-XX:+PerfDisableSharedMem"];
    if plan.invocation.options.runs_code_early() {
        // The JIT would fold this process's pid into compiled code.
        options
            .extend(["-XX:CompileCommand=quiet", "-XX:CompileCommand=exclude,java/lang/ProcessHandleImpl.*"]);
    }
    options.into_iter().map(Word::from).collect()
}

/// Sheds what the supervisor had, and takes on what a new `java` process would have.
fn isolate(plan: &Plan, seed: Seed) -> Result<(Capture, Vec<String>)> {
    nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL)?;
    // The terminal's signals and job control are for the launcher, which passes them on.
    nix::unistd::setpgid(nix::unistd::Pid::from_raw(0), nix::unistd::Pid::from_raw(0))?;
    process::detach_from_terminal();
    signals::members(signals::ALL).for_each(signals::reset);
    signals::set_blocked(plan.blocked_signals & !signals::bit(freeze::signal()));
    os::logging::set_filter(None);
    super::supervisor::retitle("template", plan.invocation);
    if plan.is_pool {
        os::logging::follow_environment();
    }

    let Seed { control, capture, learned, listeners } = seed;
    let mut kept = vec![control.as_raw_fd()];
    kept.extend(
        capture.descriptors().into_iter().chain(listeners.iter().map(|(_, socket)| socket.as_raw_fd())),
    );
    descriptors::close_between(3, i32::MAX, &kept);
    SUPERVISOR.get_or_init(|| {
        Channel::new(resources::lift(control).unwrap_or_else(|_| process::exit_now(CANNOT_FORK)))
    });
    let lift = |(name, socket)| anyhow::Ok((name, resources::lift(socket)?));
    natives::shared_listener::inherit(listeners.into_iter().map(lift).collect::<Result<_>>()?);
    let capture = capture.lifted()?;
    resources::reserve_low_numbers()?;
    std::env::set_current_dir(&plan.directory).context("cannot enter the first caller's directory")?;
    Ok((capture, learned))
}

struct Preparation<'a> {
    plan: &'a Plan<'a>,
    stdio: Stdio,
    class_directories: Vec<Word>,
    preload: Vec<startup::Preload>,
    warmup: Vec<warmup::Run>,
    learned: Vec<String>,
}

impl<'a> Preparation<'a> {
    /// From a new VM to a frozen one.
    fn run<'local>(self, env: &mut Env<'local>) -> Result<(Forker, Heritage<'a, 'local>)> {
        let Self { plan, stdio, .. } = &self;
        let invocation = plan.invocation;
        bridge::begin(env, plan, &self.class_directories)?;
        stdio.hide()?;
        startup::register(env, invocation)?;

        stdio.capture()?;
        let loaded = if vm::queries::answer(env, invocation)?.is_none() {
            MainClass::load(env, invocation)?
        } else {
            None
        };
        let Some(main) = loaded else { process::exit_now(1) };
        stdio.hide()?;
        let mut transcript = stdio.transcript()?;

        overrides::trap_exit();
        let warn = |warning: String| match plan.is_pool {
            true => failure::note("%s", &[warning.as_bytes()]),
            false => transcript.stderr.extend((warning + "\n").bytes()),
        };
        startup::preload(env, &self.preload, begin_step, warn)?;
        warmup::run(env, invocation, &main, &self.warmup, stdio)?;

        // A pool's workers live long, so the memory matters more than their first milliseconds.
        if !plan.is_pool {
            begin_step("loading learned classes".into());
            bridge::warm_jdk(env, &self.learned)?;
        }
        begin_step("a before-freeze callback".into());
        stdio.hide()?;
        let called = natives::zygote::run_before_freeze(env);
        explain(env, called).context("a before-freeze callback failed")?;

        begin_step("freezing the VM".into());
        let delete_on_exit = bridge::prepare_freeze(env)?;
        worker::link(env)?;
        libc_state::flush_stdio();
        let plan = self.plan;
        self.stdio.close()?;
        if !plan.invocation.options.runs_code_early() {
            // So that the first caller's directory can be unmounted.
            std::env::set_current_dir("/")?;
        }
        let frozen = freezing::freeze(env, plan)?;
        let heritage = Heritage::new(plan, main, transcript, frozen.state)?;
        let (listeners, sockets): (_, Vec<_>) = frozen.listeners.into_iter().unzip();
        report(&TemplateEvent::Frozen { listeners, delete_on_exit }, &sockets);
        Ok((frozen.forker, heritage))
    }
}

/// Forks a copy for each channel that the supervisor sends, and returns only in a copy.
/// It takes no lock and allocates nothing.
fn fork_on_demand(forker: &Forker) -> (Copy, OwnedFd) {
    let Some(control) = SUPERVISOR.get().map(AsFd::as_fd) else { process::exit_now(CANNOT_FORK) };
    loop {
        let mut channel = None;
        if !matches!(descriptors::receive(control, &mut [0], true, |sent| channel = Some(sent)), Ok(1)) {
            process::exit_now(0);
        }
        if let Some((channel, copy)) = channel.and_then(|channel| Some((channel, forker.fork()?))) {
            descriptors::close_between(control.as_raw_fd(), control.as_raw_fd(), &[]);
            return (copy, channel);
        }
    }
}
