//! Checks a warm template: each sample must do the same in one of its workers as in a new JVM.

mod fresh;
mod outcome;
mod streams;
mod variation;
mod warm;
pub mod watchdog;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use os::logging;
use os::poll::{Deadline, after};
use os::process::WaitStatus;
use os::words::Word;
use outcome::Outcome;
use watchdog::Excess;

use crate::helper::Helper;
use crate::recipe::format::Sample;
use crate::recipe::sampler::Sampler;
use crate::recipe::scratch;
use crate::spec::{Plan, Rehearsal, settings};
use crate::wire::channel::Channel;
use crate::wire::warm::CheckEvent;

/// Archives record times in steps of two seconds, so runs this far apart disagree wherever a time is written.
const CLOCK_STEP: Duration = Duration::from_millis(2100);
/// Each variant of a sample without one of its options costs a run of a new JVM.
const MOST_VARIANTS: usize = 3;

/// One sample, set in a directory and an environment that no rehearsal has seen.
#[derive(Clone)]
struct SampleRun {
    plan: Plan,
    rehearsal: Rehearsal,
    sample: Sample,
    directory: PathBuf,
    /// While a sample is being recorded, it adds the files that child processes turn out to need.
    sampler: Option<Sampler>,
}

impl SampleRun {
    fn new(plan: &Plan, rehearsal: &Rehearsal, sample: &Sample) -> Self {
        let directory = rehearsal.scratch.join("check/project");
        Self {
            plan: plan.clone(),
            rehearsal: rehearsal.clone(),
            sample: sample.clone(),
            directory,
            sampler: None,
        }
    }

    /// A real build is long enough for a busy machine to matter, since it runs at low priority.
    fn deadline(&self) -> Deadline {
        after(settings::step_time() * if self.sample.learned.is_some() { 10 } else { 1 })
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

/// How a sample has fared in its first confined run.
pub struct Taken {
    pub status: i32,
    /// To follow a message, if the status is not 0.
    pub last_words: String,
    denials: fresh::Denials,
}

impl Taken {
    pub fn has_tried_network(&self) -> bool {
        self.denials.has_network
    }

    /// Fails unless it has kept to its confinement, and has ended as the real run did.
    pub fn is_like(&self, sample: &Sample) -> Result<()> {
        let has_failed = self.status != sample.status;
        // What was denied is the likely cause of any other failure.
        if let Some(attempt) = self.denials.first.as_ref().and_then(|denial| denial.fault(has_failed)) {
            bail!("it {attempt}");
        }
        let (status, words) = (WaitStatus::Exited(self.status), &self.last_words);
        ensure!(!has_failed, "in a scratch copy it {status} instead of {}{words}", sample.status);
        Ok(())
    }
}

/// Runs a new sample once, confined, while the sampler adds the files that it turns out to need. This is how both
/// training and learning make a sample. It may fail with an [`Excess`].
pub fn take_sample(plan: &Plan, rehearsal: &Rehearsal, sample: &Sample, sampler: Sampler) -> Result<Taken> {
    let outcome =
        fresh::run(&SampleRun { sampler: Some(sampler), ..SampleRun::new(plan, rehearsal, sample) })?;
    match outcome.status {
        WaitStatus::Exited(status) => {
            let last_words =
                if status == 0 && sample.status == 0 { String::new() } else { outcome.last_words() };
            Ok(Taken { status, last_words, denials: fresh::Denials::take(rehearsal) })
        }
        WaitStatus::Killed(libc::SIGKILL) if sample.learned.is_some() => Err(Excess::ProcessorTime.into()),
        other => bail!("in a scratch copy it {other}"),
    }
}

pub fn start(plan: &Plan, rehearsal: &Rehearsal) -> Result<Helper<CheckEvent>> {
    Helper::start(
        "checker",
        &plan.spec,
        (plan.clone(), rehearsal.clone()),
        Vec::new(),
        |data, _, supervisor| {
            let (plan, rehearsal) = data;
            logging::set_filter(None);
            if rehearsal.yields {
                let _ = crate::confine::lower_priority();
            }
            check_all(&plan, &rehearsal, supervisor)
        },
    )
}

fn check_all(plan: &Plan, rehearsal: &Rehearsal, supervisor: &Channel<CheckEvent, ()>) -> CheckEvent {
    for (index, sample) in rehearsal.samples() {
        let (sample_run, describe) =
            (SampleRun::new(plan, rehearsal, sample), |error| format!("sample {}: {error:#}", index + 1));
        match sample_run.run_fresh().map(|fresh| compare(&sample_run, &fresh, supervisor)) {
            Err(error) | Ok(Err(error)) if error.downcast_ref() == Some(&Excess::Time) => {
                return CheckEvent::TimedOut(describe(error));
            }
            Err(error) => return CheckEvent::Unusable(index, describe(error)),
            Ok(Err(error)) => return CheckEvent::Failed(index, describe(error)),
            Ok(Ok(())) => {}
        }
    }
    let fails_without = |(_, sample): &(&String, Sample)| {
        let sample_run = SampleRun::new(plan, rehearsal, sample);
        // A variant that does not even end in a new JVM shows nothing.
        fresh::run(&sample_run).is_ok_and(|fresh| compare(&sample_run, &fresh, supervisor).is_err())
    };
    CheckEvent::Passed(
        variants(rehearsal)
            .into_iter()
            .filter(fails_without)
            .map(|(option, _)| option.as_str().into())
            .collect(),
    )
}

/// An option that every rehearsed sample has could have left its mark, and no sample would show it.
/// Returns each such option with a sample that lacks it. A bundled recipe's samples differ in their options.
fn variants(rehearsal: &Rehearsal) -> Vec<(&String, Sample)> {
    let first = rehearsal.samples().map(|(_, sample)| sample).find(|sample| !sample.held_out);
    let Some(first) = first.filter(|_| !rehearsal.recipe.is_bundled()) else {
        return Vec::new();
    };
    let is_in_all =
        |option: &&String| rehearsal.samples().all(|(_, sample)| sample.arguments.contains(option));
    let options = first.arguments.iter().filter(|argument| argument.len() > 1 && argument.starts_with('-'));
    let without = |option: &String| {
        let arguments = first.arguments.iter().filter(|argument| *argument != option).cloned().collect();
        Sample { arguments, ..first.clone() }
    };
    options.filter(is_in_all).take(MOST_VARIANTS).map(|option| (option, without(option))).collect()
}

/// `first` is what a new JVM has just done.
fn compare(sample_run: &SampleRun, first: &Outcome, supervisor: &Channel<CheckEvent, ()>) -> Result<()> {
    let finished = Instant::now();
    let warm = warm::run(sample_run, supervisor)?;
    let skipped = &sample_run.rehearsal.recipe.description.variable_lines;
    if warm.difference([first, first], skipped).is_none() {
        return Ok(());
    }
    std::thread::sleep(CLOCK_STEP.saturating_sub(finished.elapsed()));
    let fresh = [first, &fresh::run(sample_run)?];
    if let Some(difference) = warm.difference(fresh, skipped) {
        bail!("a warm run differs from a new JVM's in {difference}");
    }
    // Two runs may agree by chance, so a third has to agree as well.
    let mut repeated = None;
    for _ in 0..2 {
        repeated = warm.repetition(&warm::run(sample_run, supervisor)?, fresh, skipped);
        if repeated.is_none() {
            break;
        }
    }
    repeated.map_or(Ok(()), |place| bail!("warm runs repeat {place}, where each new JVM has something else"))
}
