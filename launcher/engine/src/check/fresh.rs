//! Runs a sample in a new, confined JVM.

use std::fs;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use jvm::Invocation;
use jvm::options::{CLASS_PATH, Mode};
use os::descriptors::{self, Tether};
use os::limits::{Limit, Resource};
use os::process::{self, OnlyThread, StandardStreams};
use os::signals::{self, SignalSet};
use os::watch::Access;
use os::words::{self, Word};
use os::{Pid, failure, libc_state};

use super::SampleRun;
use super::outcome::Outcome;
use super::streams::Streams;
use super::watchdog::{self, Watchdog};
use crate::confine::{self, Denial, Guard, Observer};
use crate::recipe::sampler::Sampler;
use crate::spec::{Rehearsal, settings};

/// What a run was not allowed to do. It is kept in a file, since the process may end at any moment.
#[derive(Clone, Default, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Denials {
    pub first: Option<Denial>,
    pub has_network: bool,
}

impl Denials {
    fn file(rehearsal: &Rehearsal) -> PathBuf {
        rehearsal.scratch.join("denied")
    }

    pub fn take(rehearsal: &Rehearsal) -> Self {
        let bytes = fs::read(Self::file(rehearsal)).unwrap_or_default();
        let _ = fs::remove_file(Self::file(rehearsal));
        borsh::from_slice(&bytes).unwrap_or_default()
    }
}

struct Watch {
    denials: Denials,
    file: PathBuf,
    directory: PathBuf,
    sampler: Option<Sampler>,
}

impl Observer for Watch {
    fn on_allowed(&mut self, thread: Pid, access: &Access) {
        let Some(sampler) = &mut self.sampler else { return };
        if let Err(error) = sampler.supply(access, &self.directory, thread.is_thread_here()) {
            self.on_denied(Denial::Other(format!("needs files that cannot be copied: {error:#}")));
        }
    }

    fn on_denied(&mut self, denial: Denial) {
        let before = self.denials.clone();
        self.denials.has_network |= denial == Denial::Network;
        denial.note_in(&mut self.denials.first);
        if self.denials != before {
            let _ = fs::write(&self.file, borsh::to_vec(&self.denials).unwrap_or_default());
        }
    }
}

pub fn run(sample_run: &SampleRun) -> Result<Outcome> {
    let (streams, own) = Streams::prepare(sample_run)?;
    let child = process::spawn(|| {
        process::finish_with(sample_run.clone(), own.into(), StandardStreams::Keep, start)
    })?;
    let tether = Tether::to_group_of(child)?;
    let mut watchdog = Watchdog::of(sample_run, child);
    let output = streams.read(&mut watchdog).and_then(|output| {
        watchdog.wait(&[child.watch()?.as_fd()])?;
        watchdog.check_room().map(|()| output)
    });
    child.signal_group(libc::SIGKILL);
    drop(tether);
    let status = process::wait_for(child).context("the JVM was lost")?;
    Ok(Outcome::collect(status, output?, &sample_run.directory))
}

fn start(sample_run: SampleRun, streams: Vec<OwnedFd>) -> i32 {
    let run = || -> Result<i32> {
        nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL)?;
        process::lead_new_group()?;
        os::terminal::detach();
        let streams = <[OwnedFd; 3]>::try_from(streams).ok().context("a stream is missing")?;
        descriptors::redirect_standard(streams.each_ref().map(AsFd::as_fd))?;
        drop(streams);
        SignalSet::ALL.iter().for_each(signals::reset);
        sample_run.plan.blocked_signals.set_blocked();
        std::env::set_current_dir(&sample_run.directory)?;
        OnlyThread::with(|only_thread| {
            libc_state::replace_environment(only_thread, &sample_run.environment())
        })?;
        if sample_run.sampler.is_some() {
            // The watchdog would notice too late how fast one file grows.
            let bytes = watchdog::largest_file(&sample_run.rehearsal.scratch);
            let _ = Limit { soft: bytes, hard: bytes }.set(Resource::RLIMIT_FSIZE);
        }
        if sample_run.sampler.is_some() && sample_run.sample.learned.is_some() {
            // A longer build would use up a rehearsal in a few rounds. The compilers' time counts too.
            let seconds = 2 * settings::step_time().as_secs();
            let _ = Limit { soft: seconds, hard: seconds }.set(Resource::RLIMIT_CPU);
        }
        let (rehearsal, invocation) = (&sample_run.rehearsal, invocation_for(&sample_run));
        let watch = Watch {
            denials: Denials::default(),
            file: Denials::file(rehearsal),
            directory: sample_run.directory.clone(),
            sampler: sample_run.sampler.clone(),
        };
        let _guard = Guard::confine_this_thread(rehearsal, watch)?;
        std::process::exit(jvm::vm::run_directly(&invocation)?)
    };
    run().unwrap_or_else(|error| failure::report(&error))
}

/// The command line that the sample stands for. The program's own relative paths lead to where they did.
fn invocation_for(sample_run: &SampleRun) -> Invocation {
    let mut invocation = sample_run.plan.spec.invocation.clone();
    let (java, origin) = (&mut invocation.java, &sample_run.plan.directory);
    let absolute = |entry: &Path| words::of(&origin.join(entry)).to_vec();
    let class_path = &sample_run.rehearsal.surroundings.per_run.class_path;
    let list = match class_path.text() {
        list if class_path.is_open() || list.is_empty() => list,
        _ => class_path.stable().map(|entry| absolute(&entry)).collect::<Vec<Word>>().join(&b':'),
    };
    java.vm.push([CLASS_PATH, &list].concat());
    java.vm.extend(sample_run.properties());
    java.vm.extend(confine::user_options(&sample_run.plan.spec.invocation));
    if let Some(jar) = java.target.as_mut().filter(|target| target.mode == Mode::Jar) {
        jar.name = absolute(words::path(&jar.name));
    }
    java.arguments = sample_run.arguments();
    invocation
}
