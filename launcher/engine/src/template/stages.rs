//! The stages that every template passes through. Each is a type that holds what exists by then.
//!
//! [`Materials`] → [`Booted`] → [`Started`] → [`Sealed`] → [`FrozenVm`] → [`Ready`]

use std::os::fd::RawFd;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use jni::Env;
use jni::objects::JObjectArray;
use jvm::vm::{helper, queries, startup};
use os::signals::SignalSet;
use os::words::{self, Word};
use os::{failure, libc_state, process};
use registry::exception::explain;
use registry::{BootClass, with_frame};
use snapshot::freeze::{self, Frozen};
use snapshot::loaded_classes::ClassMarks;
use snapshot::reclaim;
use snapshot::revive::Forker;

use super::audit::{self, LookupSocket};
use super::control::{self, begin_step};
use super::early_loading;
use super::main_loading::LoadMain;
use super::rehearsal::{self, ConfinedThread};
use super::search_path::SearchPath;
use super::stdio::Stdio;
use super::{checkpoint, dependencies, disks, freezing, split_packages, warmup};
use crate::guest::java::{self, call_static};
use crate::guest::numbering::Reservation;
use crate::guest::pool::sockets;
use crate::guest::{self, overrides};
use crate::spec::Plan;
use crate::wire::learned::Learned;
use crate::wire::protocol::TemplateEvent;
use crate::worker::{self, Inheritance, Program, VmSlots};

pub const TEMPLATE: BootClass = BootClass("zygote.fork.template.Template");

/// What was read and opened before the VM started.
pub struct Materials<'a> {
    pub plan: &'a Plan,
    pub reservation: Reservation,
    pub stdio: Stdio,
    pub folders: dependencies::Folders,
    pub preload: Vec<startup::Preload>,
    pub warmup: Vec<warmup::Run>,
    pub learned: Learned,
    pub search_path: SearchPath,
    pub can_open_every_jar: bool,
}

/// A VM that is set up to be forked, and has none of the application yet.
pub struct Booted<'a> {
    materials: Materials<'a>,
    lookup_sockets: Vec<LookupSocket>,
    /// The working directory that the JDK believes itself to have.
    directory: Word,
}

/// A VM in which `java` would now call `main`. This is when application code may run early.
pub struct Started<'a, 'local> {
    booted: Booted<'a>,
    program: Program<'local>,
}

/// A VM that runs no more application code, and whose Java state is ready to be repaired in each worker.
pub struct Sealed<'a, 'local> {
    plan: &'a Plan,
    program: Program<'local>,
    directory: Word,
    delete_on_exit: Vec<Word>,
    lookup_sockets: Vec<LookupSocket>,
    reservation: Reservation,
}

/// A VM whose threads have stopped. Nothing may call into it any more.
pub struct FrozenVm<'a, 'local> {
    pub threads: Frozen,
    plan: &'a Plan,
    program: Program<'local>,
    directory: Word,
    delete_on_exit: Vec<Word>,
    application_threads: Vec<usize>,
    main_thread_mask: SignalSet,
    listeners: Vec<(String, RawFd)>,
}

/// A template that has passed its audit, as its supervisor knows.
pub struct Ready<'a, 'local> {
    pub forker: Forker,
    pub inheritance: Inheritance<'a, 'local>,
}

impl<'a> Booted<'a> {
    pub fn new(env: &mut Env, materials: Materials<'a>) -> Result<Self> {
        let lookup_sockets = LookupSocket::find_all(control::descriptor_number())?;
        let plan = materials.plan;
        // Runs from the first caller's directory are the likeliest, and then have nothing to change. But the JDK
        // treats a directory differently if its name does not survive decoding.
        let assumes_directory = !plan.is_tied_to_directory && words::of(&plan.directory).is_ascii();
        let directory = words::of(if assumes_directory { &plan.directory } else { plan.boot_directory() });
        with_frame(env, |env| {
            let classes = helper::platform_strings(env, &materials.folders.on_class_path)?;
            let [stdout, stderr] = guest::terminal_encodings(&plan.spec.invocation, plan.terminals);
            let early = plan.runs_code_early();
            call_static!(
                env,
                TEMPLATE,
                "begin",
                "(Z[Ljava/lang/String;ZZ)V",
                early,
                &classes,
                stdout,
                stderr
            )?;
            if assumes_directory {
                let class = BootClass("zygote.fork.repair.Directory");
                let name = helper::platform_string(env, directory)?;
                call_static!(env, class, "assume", "(Ljava/lang/String;)V", &name)?;
            }
            Ok(())
        })?;
        Ok(Self { materials, lookup_sockets, directory: directory.to_vec() })
    }

    /// Does what a direct run does before `main`: registers natives, loads the main class, and preloads classes.
    pub fn start_up<'local>(self, env: &mut Env<'local>, load_main: LoadMain) -> Result<Started<'a, 'local>> {
        let Materials { plan, stdio, preload, .. } = &self.materials;
        let invocation = &plan.spec.invocation;
        stdio.hide()?;
        startup::register(env, invocation)?;

        // What this part prints, such as the text for `-showversion`, is replayed in every run.
        stdio.capture()?;
        if queries::answer(env, invocation)?.is_some() {
            process::exit_now(1);
        }
        let main = load_main.apply(env, &self.materials)?;
        stdio.hide()?;
        let mut transcript = stdio.transcript()?;

        overrides::trap_exit();
        startup::preload(env, preload, begin_step, |warning| match plan.serves_pool() {
            true => failure::note("%s", &[warning.as_bytes()]),
            false => transcript.stderr.extend((warning + "\n").bytes()),
        })?;
        Ok(Started { booted: self, program: Program { main, transcript } })
    }
}

impl<'a, 'local> Started<'a, 'local> {
    pub fn materials(&self) -> &Materials<'a> {
        &self.booted.materials
    }

    pub fn run_warmup(&self, env: &mut Env) -> Result<()> {
        let Materials { plan, warmup, stdio, .. } = self.materials();
        self.program.main.iter().try_for_each(|main| warmup::run(env, &plan.spec, main, warmup, stdio))
    }

    pub fn run_to_checkpoint(&self, env: &mut Env, time: Duration) -> Result<()> {
        let Materials { plan, learned, stdio, .. } = self.materials();
        stdio.hide()?;
        checkpoint::run_main(env, &plan.spec.invocation, &learned.classes, time)
    }

    /// Returns how many bytes a run allocates.
    pub fn rehearse(&mut self, env: &mut Env<'local>, confined: &mut ConfinedThread) -> Result<usize> {
        self.materials().stdio.discard()?;
        self.program.main = Some(rehearsal::main_class(env, self.materials().plan)?);
        // What the main class has defined is the same in every run.
        let conflicting = split_packages::conflicting(&self.materials().search_path);
        let settled = early_loading::defined_conflicts(env, &conflicting)?;
        let findings = confined.rehearse()?;
        self.program.transcript.stderr.extend(findings.warnings);
        if let Some(package) =
            early_loading::defined_conflicts(env, &conflicting)?.iter().find(|it| !settled.contains(it))
        {
            bail!(
                "two entries of its class path have different versions of the package {package}, or one seals it"
            );
        }
        rehearsal::take_over(env)?;
        Ok(findings.allocated)
    }

    pub fn run_before_freeze_callbacks(&self, env: &mut Env) -> Result<()> {
        begin_step("a before-freeze callback".into());
        self.materials().stdio.hide()?;
        let called = natives::zygote::run_before_freeze(env);
        explain(env, called).context("a before-freeze callback failed")
    }

    pub fn seal(self, env: &mut Env) -> Result<Sealed<'a, 'local>> {
        begin_step("freezing the VM".into());
        let delete_on_exit = with_frame(env, |env| {
            let files = call_static!(env, TEMPLATE, "prepareFreeze", "()[Ljava/lang/String;")?.l()?;
            let files = env.cast_local::<JObjectArray>(files)?;
            let name = |env: &mut Env, index| {
                let file = files.get_element(env, index)?;
                java::file_name(env, &file)
            };
            (0..files.len(env)?).map(|index| with_frame(env, |env| name(env, index))).collect()
        })?;
        worker::link(env)?;
        libc_state::flush_stdio();
        let Booted { materials: Materials { plan, stdio, reservation, .. }, lookup_sockets, directory } =
            self.booted;
        stdio.close()?;
        Ok(Sealed { plan, program: self.program, directory, delete_on_exit, lookup_sockets, reservation })
    }
}

impl<'a, 'local> Sealed<'a, 'local> {
    /// Also gives back the memory and the descriptors that only the template needed.
    pub fn freeze(self, env: &mut Env) -> Result<FrozenVm<'a, 'local>> {
        let Self { plan, program, directory, delete_on_exit, lookup_sockets, reservation } = self;
        let (own_thread, application_threads) = freezing::thread_addresses(env)?;
        freeze::prepare(own_thread)?;
        let listeners = sockets::keep_for_workers(natives::shared_listener::take_declared());
        // A handler that ran in the frozen VM would leave its signal pending in every worker.
        let main_thread_mask = SignalSet::ALL.set_blocked();
        let threads = freezing::freeze_when_quiet()?;

        drop(reservation);
        lookup_sockets.iter().try_for_each(LookupSocket::disconnect)?;
        let listeners = audit::still_listening(listeners);
        control::note_if_skipped("giving back the heap's free space", reclaim::free_heap(&threads));
        control::note_if_skipped("giving back unused pages", reclaim::restorable_pages(&threads));
        Ok(FrozenVm {
            threads,
            plan,
            program,
            directory,
            delete_on_exit,
            application_threads,
            main_thread_mask,
            listeners,
        })
    }
}

impl<'a, 'local> FrozenVm<'a, 'local> {
    /// The descriptors that the engine itself hands to workers or keeps from them.
    pub fn own_descriptors(&self) -> Vec<RawFd> {
        self.listeners.iter().map(|(_, number)| *number).chain(control::descriptor_number()).collect()
    }

    /// Refuses what workers would share, apart from the `renewed` descriptors, which each makes anew.
    /// With `marks`, each worker reports the classes that its run loaded.
    pub fn audit(self, renewed: &[RawFd], marks: Option<ClassMarks>) -> Result<Ready<'a, 'local>> {
        let mut files = audit::run(&[&self.own_descriptors(), renewed].concat())?;
        dependencies::report_in_use(&files)?;
        disks::release(self.plan, &mut files)?;
        let Self { plan, program, directory, main_thread_mask, delete_on_exit, .. } = self;
        let forker = Forker::new(self.threads, &self.application_threads)?;
        let slots = VmSlots::find()?;
        let inheritance = Inheritance { plan, program, directory, files, marks, main_thread_mask, slots };
        let (listeners, sockets): (_, Vec<_>) = self.listeners.into_iter().unzip();
        control::report(&TemplateEvent::Frozen { listeners, delete_on_exit }, &sockets);
        Ok(Ready { forker, inheritance })
    }
}
