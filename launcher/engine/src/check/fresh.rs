//! Runs a sample in a new, confined JVM.

use std::fs;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use jvm::Invocation;
use jvm::options::{CLASS_PATH, Mode};
use os::descriptors::{self, Tether};
use os::limits::{Limit, Resource};
use os::poll::Readable;
use os::process::{self, OnlyThread, StandardStreams};
use os::signals::{self, SignalSet};
use os::watch::Access;
use os::words::{self, Word};
use os::{Pid, failure, libc_state};

use super::SampleRun;
use super::outcome::Outcome;
use super::streams::Streams;
use crate::confine::{self, Denial, Guard, Observer};
use crate::recipe::sampler::Sampler;
use crate::spec::{Rehearsal, settings};

struct Watch {
    /// It gets the first attempt that was denied, since the process may end at any moment.
    denials: PathBuf,
    directory: PathBuf,
    sampler: Option<Sampler>,
}

impl Observer for Watch {
    fn on_allowed(&mut self, thread: Pid, access: &Access) {
        let Some(sampler) = &mut self.sampler else { return };
        // Under --train the JVM's own files were copied during the real run, but its children were not watched.
        // It may also read what it only looked at then, as a build does that finds itself in another directory.
        let is_unseen = sampler.learning.is_some() || !thread.is_thread_here();
        if (is_unseen || sampler.has_only_outline_for(access, &self.directory))
            && let Err(error) = sampler.supply(access, &self.directory)
        {
            self.on_denied(Denial::Other(format!("needs files that cannot be copied: {error:#}")));
        }
    }

    fn on_denied(&mut self, denial: Denial) {
        let mut first = read_denial(&self.denials);
        if denial.note_in(&mut first) {
            let _ = fs::write(&self.denials, borsh::to_vec(&first).unwrap_or_default());
        }
    }
}

fn denials_file(rehearsal: &Rehearsal) -> PathBuf {
    rehearsal.scratch.join("denied")
}

fn read_denial(file: &Path) -> Option<Denial> {
    borsh::from_slice(&fs::read(file).ok()?).ok()?
}

pub fn first_denial(rehearsal: &Rehearsal) -> Option<Denial> {
    read_denial(&denials_file(rehearsal))
}

pub fn run(sample_run: &SampleRun) -> Result<Outcome> {
    let (streams, own) = Streams::prepare(sample_run)?;
    let child = process::spawn(|| {
        process::finish_with(sample_run.clone(), own.into(), StandardStreams::Keep, start)
    })?;
    let tether = Tether::to_group_of(child)?;
    let deadline = sample_run.deadline();
    let output = streams.read(deadline);
    if output.is_ok() {
        Readable::wait([child.watch()?.as_fd()], deadline)?;
    }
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
        if sample_run.sampler.as_ref().is_some_and(|sampler| sampler.learning.is_some()) {
            // A longer build would use up a rehearsal in a few rounds. The compilers' time counts too.
            let seconds = 2 * settings::step_time().as_secs();
            let _ = Limit { soft: seconds, hard: seconds }.set(Resource::RLIMIT_CPU);
        }
        let (rehearsal, invocation) = (&sample_run.rehearsal, invocation_for(&sample_run));
        let watch = Watch {
            denials: denials_file(rehearsal),
            directory: sample_run.directory.clone(),
            sampler: sample_run.sampler.clone(),
        };
        let _guard = Guard::confine_this_thread(&rehearsal.scratch, rehearsal.is_trusted(), watch)?;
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
