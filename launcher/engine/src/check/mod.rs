//! Checks a warm template: each sample must do the same in one of its workers as in a new JVM.

mod fresh;
mod outcome;
mod streams;
mod warm;

use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use os::process::{self, StandardStreams, WaitStatus};
use os::words::Word;
use os::{Pid, logging};
use outcome::Outcome;

use crate::guest::set_title;
use crate::recipe::format::Sample;
use crate::recipe::scratch;
use crate::spec::{Plan, Rehearsal};
use crate::wire::channel::Channel;
use crate::wire::warm::CheckEvent;

/// Archives record times in steps of two seconds, so runs this far apart disagree wherever a time is written.
const CLOCK_STEP: Duration = Duration::from_millis(2100);

/// One sample, set in a directory and an environment that no rehearsal has seen.
#[derive(Clone)]
struct Trial {
    plan: Plan,
    rehearsal: Rehearsal,
    sample: Sample,
    directory: PathBuf,
}

impl Trial {
    fn new(plan: &Plan, rehearsal: &Rehearsal, sample: &Sample) -> Self {
        let directory = rehearsal.scratch.join("check/project");
        Self { plan: plan.clone(), rehearsal: rehearsal.clone(), sample: sample.clone(), directory }
    }

    fn arguments(&self) -> Vec<Word> {
        self.rehearsal.arguments(&self.sample, &self.directory)
    }

    fn environment(&self) -> Vec<Word> {
        [self.rehearsal.environment(&self.directory), vec!["_LAUNCHER_CHECK=1".into()]].concat()
    }

    /// As `-D` options.
    fn properties(&self) -> Vec<Word> {
        let temporary = scratch::temporary_directory(&self.rehearsal.scratch);
        let mut properties = self.rehearsal.properties(&self.sample, &self.directory);
        properties.push([b"java.io.tmpdir=", os::words::of(&temporary)].concat());
        properties.iter().map(|property| [b"-D", &property[..]].concat()).collect()
    }

    /// Fails if a new JVM does not end as the recipe says.
    fn run_fresh(&self) -> Result<Outcome> {
        let outcome = fresh::run(self)?;
        if outcome.status != WaitStatus::Exited(self.sample.status) {
            bail!(
                "in a scratch copy it {} instead of {}{}",
                outcome.status,
                self.sample.status,
                outcome.last_words()
            );
        }
        Ok(outcome)
    }
}

/// Runs a sample once, confined, and fails if it cannot be rehearsed.
pub fn try_sample(plan: &Plan, rehearsal: &Rehearsal, sample: &Sample) -> Result<()> {
    let ran = Trial::new(plan, rehearsal, sample).run_fresh();
    // What was denied is the likely cause of any other failure.
    fresh::first_denial(rehearsal).map_or(ran.map(drop), |attempt| bail!("it {attempt}"))
}

/// Starts a checker as a child of this process. `supervisor` is its end of the channel between the two.
pub fn spawn(plan: &Plan, rehearsal: &Rehearsal, supervisor: OwnedFd) -> Result<Pid> {
    let data = (plan.clone(), rehearsal.clone());
    process::spawn(|| process::finish_with(data, vec![supervisor], StandardStreams::Keep, run))
}

fn run((plan, rehearsal): (Plan, Rehearsal), mut kept: Vec<OwnedFd>) -> i32 {
    let Some(supervisor) = kept.pop().map(Channel::<CheckEvent, ()>::new) else { return 1 };
    let _ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL);
    logging::set_filter(None);
    set_title("checker", &plan.spec);
    let checked = (1..).zip(&rehearsal.recipe.description.samples).try_for_each(|(number, sample)| {
        check(&Trial::new(&plan, &rehearsal, sample), &supervisor).with_context(|| format!("sample {number}"))
    });
    scratch::remove(&rehearsal.scratch.join("check"));
    let event =
        checked.map_or_else(|error| CheckEvent::Failed(format!("{error:#}")), |()| CheckEvent::Passed);
    supervisor.send(&event, &[], None).is_err().into()
}

fn check(trial: &Trial, supervisor: &Channel<CheckEvent, ()>) -> Result<()> {
    let first = trial.run_fresh()?;
    let finished = Instant::now();
    let warm = warm::run(trial, supervisor)?;
    let variable_lines = &trial.rehearsal.recipe.description.variable_lines;
    if warm.difference(&first, &first, variable_lines).is_none() {
        return Ok(());
    }
    std::thread::sleep(CLOCK_STEP.saturating_sub(finished.elapsed()));
    let difference = warm.difference(&first, &trial.run_fresh()?, variable_lines);
    ensure!(
        difference.is_none(),
        "a warm run differs from a new JVM's in {}",
        difference.unwrap_or_default()
    );
    Ok(())
}
