//! Runs the samples, round after round, each time in a new copy of their files.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

use anyhow::{Context, Result, bail};
use jni::Env;
use jvm::vm::MainClass;
use os::descriptors;
use registry::exception::explain;
use registry::with_frame;
use snapshot::heap_size;

use super::conclusions;
use super::file_trace::{self, FileTrace, Run};
use super::java_side::{self, Stage};
use super::pace::{Pace, Stopwatch};
use super::{jdk_warnings, latched};
use crate::confine;
use crate::recipe::format::Sample;
use crate::recipe::scratch;
use crate::spec::{Plan, Rehearsal};
use crate::template::control::{self, begin_step};
use crate::template::{Capture, freezing, heap};
use crate::wire::protocol::TemplateEvent;
use crate::wire::warm::Assumptions;

struct Rounds<'a, 'local> {
    plan: &'a Plan,
    rehearsal: &'a Rehearsal,
    trace: &'a FileTrace,
    main: MainClass<'local>,
    stage: Stage<'local>,
    /// HotSpot's record of the thread that rehearses.
    own_thread: usize,
    /// Closing `System.out` closes the descriptor too, so each run gets these anew.
    streams: Vec<OwnedFd>,
    pace: Pace,
    findings: Findings,
}

/// What the template needs to know about a run, for the sake of its workers.
pub struct Findings {
    /// Each warm run must print these first.
    pub warnings: Vec<u8>,
    /// The most bytes that the main thread allocated for one sample of the last round.
    pub allocated: usize,
}

pub fn run(env: &mut Env, plan: &Plan, rehearsal: &Rehearsal, trace: &FileTrace) -> Result<Findings> {
    let probe = file_trace::probe_entry(&rehearsal.scratch);
    std::fs::create_dir(&probe)?;
    let mut rounds = Rounds {
        plan,
        rehearsal,
        trace,
        main: java_side::main_class(env, plan)?,
        stage: Stage::new(env, rehearsal, plan.class_path.is_open().then_some(&*probe))?,
        own_thread: freezing::thread_addresses(env)?.0,
        streams: (0..3).map(|number| descriptors::duplicate(number, 3)).collect::<Result<_, _>>()?,
        findings: Findings { warnings: Vec::new(), allocated: 0 },
        pace: Pace::new(rehearsal.most_rounds as usize),
    };
    while rounds.pace.wants_another() {
        rounds.run_round(env)?;
        control::report(&TemplateEvent::Progress(rounds.pace.percent()), &[]);
    }
    rounds.conclude(env)?;
    Ok(rounds.findings)
}

impl Rounds<'_, '_> {
    fn run_round(&mut self, env: &mut Env) -> Result<()> {
        let (round, whole_round) = (self.pace.rounds.len(), Stopwatch::start());
        let mut samples: Vec<_> = self.rehearsal.samples().filter(|(_, sample)| !sample.held_out).collect();
        // A sample that works only after another one must not go unnoticed.
        if round % 2 == 1 {
            samples.reverse();
        }
        self.findings.allocated = 0;
        for (index, sample) in samples {
            control::report(&TemplateEvent::Rehearses(Some(index)), &[]);
            let step = format!("round {} of sample {}", round + 1, index + 1);
            begin_step(step.clone());
            let directory = self.rehearsal.scratch.join(format!("round-{round}/sample-{index}"));
            self.rehearsal.lay_out(sample, &directory)?;
            std::env::set_current_dir(&directory)?;
            let is_first_run = self.pace.is_before_first_run();
            let errors = is_first_run.then(Capture::new).transpose()?;
            self.redirect(sample, errors.as_ref())?;
            self.trace.record().run = Some(Run {
                round,
                sample: index as usize,
                directory: directory.clone(),
                made: Default::default(),
            });
            let stopwatch = Stopwatch::start();
            let ran =
                with_frame(env, |env| self.run_sample(env, [round, index as usize], sample, &directory));
            self.pace.note_run(stopwatch.undisturbed_time(), sample.learned.is_some());
            self.trace.record().run = None;
            let ran = explain(env, ran).inspect_err(|_| control::report(&TemplateEvent::SampleFailed, &[]));
            // A real build reaches out in many ways that it can do without, and the check shows whether it could.
            let denial = self.trace.record().first_denial.take().filter(|_| sample.learned.is_none());
            conclusions::check_denial(self.rehearsal, denial, ran.is_err())?;
            let lasting_effect = ran.with_context(|| {
                format!("the program fails when its sample {} is repeated (round {})", index + 1, round + 1)
            })?;
            if let Some(effect) = lasting_effect {
                bail!("the program {effect}");
            }
            if let Some(errors) = errors {
                self.findings.warnings = jdk_warnings::leading(&errors.start_of_stderr()).to_vec();
            }
            if round == 0 {
                confine::end_leftover_processes();
                self.check_leftovers(env)?;
            }
            std::env::set_current_dir("/")?;
            scratch::remove(&directory);
        }
        control::report(&TemplateEvent::Rehearses(None), &[]);
        confine::end_leftover_processes();
        let temporary = scratch::temporary_directory(&self.rehearsal.scratch);
        scratch::remove(&temporary);
        std::fs::create_dir_all(temporary)?;
        self.pace.rounds.push(whole_round.working_time());
        Ok(())
    }

    fn redirect(&self, sample: &Sample, errors: Option<&Capture>) -> Result<()> {
        let stderr = errors.map_or(self.streams[2].as_fd(), Capture::stderr);
        let input =
            sample.stdin.as_ref().map(File::open).transpose().context("cannot open a sample's input")?;
        let stdin = input.as_ref().map_or(self.streams[0].as_fd(), AsFd::as_fd);
        Ok(descriptors::redirect_standard([stdin, self.streams[1].as_fd(), stderr])?)
    }

    /// Returns what the run has done that cannot be undone.
    fn run_sample(
        &mut self,
        env: &mut Env,
        round_and_index: [usize; 2],
        sample: &Sample,
        directory: &Path,
    ) -> Result<Option<String>> {
        let arguments = self.rehearsal.arguments(sample, directory);
        let command = self.plan.spec.invocation.java.command(&arguments).unwrap_or_default();
        let mut properties = self.rehearsal.properties(sample, directory);
        let class_path = Some(&self.rehearsal.surroundings.per_run.class_path).filter(|it| it.is_open());
        properties.extend(class_path.map(|open| [b"java.class.path=", &open.text()[..]].concat()));
        let arguments = jvm::vm::helper::platform_strings(env, &arguments)?;
        self.stage.begin_run(env, round_and_index, directory, &command, &properties)?;
        let allocated = || heap_size::allocated_by(self.own_thread).unwrap_or(0);
        let allocated_before = allocated();
        self.main.call_with(env, &arguments);
        self.findings.allocated = self.findings.allocated.max(allocated() - allocated_before);
        self.stage.end_run(env, sample.status != 0)
    }

    fn check_leftovers(&self, env: &mut Env) -> Result<()> {
        begin_step("looking for what the samples left behind".into());
        let Some((class, fields)) = with_frame(env, |env| self.stage.find_stale_object(env))? else {
            return Ok(());
        };
        control::note(format!("an object of the class {class} is still reachable through {fields}"));
        bail!("the program hands the JDK an object of its own ({class}), which cannot be taken back")
    }

    fn conclude(&self, env: &mut Env) -> Result<()> {
        let (times, last_round) = (&self.pace.rounds, self.pace.rounds.len() - 1);
        self.check_leftovers(env)?;
        // What is cleaned up after one collection can leave more for the next.
        for _ in 0..2 {
            self.stage.clean_up(env, last_round)?;
            heap::collect(env)?;
        }
        let mut reads = self.stage.finish(env, self.plan, last_round)?;
        reads.retain(|read| !conclusions::is_harmless(self.rehearsal, read));
        let mut record = std::mem::take(&mut *self.trace.record());
        conclusions::check_denial(self.rehearsal, record.first_denial.take(), false)?;
        let mut assumptions = Assumptions::default();
        if let Some((sample, reason)) =
            latched::first_harmful(self.plan, self.rehearsal, &reads, &mut assumptions)
        {
            control::report(&TemplateEvent::Rehearses(Some(sample)), &[]);
            bail!(reason);
        }
        conclusions::from_reads(self.rehearsal, &reads, &mut assumptions)?;
        control::report(
            &TemplateEvent::HasRead(record.read_outside(&self.plan.spec.invocation.jdk.home)),
            &[],
        );
        let stamps = conclusions::from_files(record, last_round, &mut assumptions)?;
        let (first, last, all) = (times[0], times[last_round], times.iter().sum::<std::time::Duration>());
        control::note(format!(
            "rehearsed {} rounds in {all:.1?}; the first took {first:.0?} and the last {last:.0?}",
            times.len()
        ));
        control::report(&TemplateEvent::DependsOn(stamps), &[]);
        control::report(&TemplateEvent::Assumes(Box::new(assumptions)), &[]);
        Ok(())
    }
}
