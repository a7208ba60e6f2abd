//! Decides when more rounds are no longer worth their time.

use std::time::{Duration, Instant};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::time::ClockId;

/// The first round shows what is read once, the second what it leaves behind, and the last what is read each time.
const FEWEST_ROUNDS: usize = 3;
/// All rounds together may take this many times as long as a new JVM would for the first sample.
const BUDGET: u32 = 30;
/// A real build takes so long that its budget would keep a user waiting for most of an hour.
const LONGEST_TIME: Duration = Duration::from_secs(140);
/// The first run is traced, and gives way to the user's own run and to the exact template's boot.
const MOST_SLOWDOWN_OF_FIRST_RUN: u32 = 5;
/// About how long a JVM takes to boot, which the first run does not include.
const BOOT_TIME: Duration = Duration::from_millis(50);
/// The JIT's tiers set in after thousands of calls, and one lucky round on a busy machine looks like a plateau.
/// So a short series says nothing.
const FEWEST_ROUNDS_FOR_PLATEAU: usize = 48;

/// Times a run on the calling thread.
pub struct Stopwatch {
    started: Instant,
    of_thread: Duration,
    of_all: Duration,
}

impl Stopwatch {
    pub fn start() -> Self {
        Self { started: Instant::now(), of_thread: thread_processor_time(), of_all: whole_processor_time() }
    }

    /// The time that has passed, without most of that in which the rehearsal made way for other work. A busy machine
    /// would otherwise use up its budget, and leave a slow template.
    pub fn working_time(&self) -> Duration {
        self.started.elapsed().min(whole_processor_time().saturating_sub(self.of_all))
    }

    /// About how long the run would have taken on an idle machine. The thread's processor time leaves out the
    /// competition, but also the work of a program that hands over to other threads.
    pub fn undisturbed_time(&self) -> Duration {
        let processor_time = thread_processor_time().saturating_sub(self.of_thread);
        processor_time.max(self.working_time() / MOST_SLOWDOWN_OF_FIRST_RUN)
    }
}

fn thread_processor_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}

/// That of this process and of its children that have ended.
fn whole_processor_time() -> Duration {
    let all = [UsageWho::RUSAGE_SELF, UsageWho::RUSAGE_CHILDREN].into_iter().flat_map(getrusage);
    let micros: i64 = all.map(|usage| (usage.user_time() + usage.system_time()).num_microseconds()).sum();
    Duration::from_micros(micros.unsigned_abs())
}

pub struct Pace {
    most_rounds: usize,
    first_run: Option<Duration>,
    pub rounds: Vec<Duration>,
}

impl Pace {
    pub fn new(most_rounds: usize) -> Self {
        Self { most_rounds, first_run: None, rounds: Vec::new() }
    }

    pub fn is_before_first_run(&self) -> bool {
        self.first_run.is_none()
    }

    /// A learned sample starts plug-ins that the first sample did not, so its own first run counts too.
    pub fn note_run(&mut self, time: Duration, is_learned: bool) {
        match &mut self.first_run {
            Some(first) if is_learned && self.rounds.is_empty() => *first += time,
            first => _ = first.get_or_insert(time),
        }
    }

    fn budget(&self) -> Duration {
        LONGEST_TIME.min((self.first_run.unwrap_or_default() + BOOT_TIME) * BUDGET)
    }

    /// How much is over, unless the rounds level off sooner.
    pub fn percent(&self) -> u8 {
        let of_rounds = |count: usize| self.rounds.len() as f64 / count.max(1) as f64;
        let of_time = self.rounds.iter().sum::<Duration>().div_duration_f64(self.budget());
        (of_time.max(of_rounds(self.most_rounds)).min(of_rounds(FEWEST_ROUNDS)).min(1.0) * 100.0) as u8
    }

    pub fn wants_another(&self) -> bool {
        self.rounds.len() < FEWEST_ROUNDS
            || (self.rounds.len() < self.most_rounds
                && self.rounds.iter().sum::<Duration>() < self.budget()
                && !self.has_levelled())
    }

    /// Compares the fastest rounds, because other work on the machine only ever slows one down.
    fn has_levelled(&self) -> bool {
        let (earlier, later) = self.rounds.split_at(self.rounds.len() / 2);
        self.rounds.len() >= FEWEST_ROUNDS_FOR_PLATEAU
            && later
                .iter()
                .min()
                .zip(earlier.iter().min())
                .is_some_and(|(later, earlier)| *later > earlier.mul_f32(0.95))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rounds_run(most: usize, milliseconds: impl Fn(u64) -> u64) -> usize {
        let mut pace = Pace::new(most);
        while pace.wants_another() {
            let time = Duration::from_millis(milliseconds(pace.rounds.len() as u64));
            pace.note_run(time, false);
            pace.rounds.push(time);
        }
        pace.rounds.len()
    }

    #[test]
    fn rounds_end_at_the_limit_the_budget_or_a_plateau() {
        assert_eq!(rounds_run(1, |_| 1000), FEWEST_ROUNDS);
        assert_eq!(rounds_run(100, |round| 10_000 / (round + 1)), 100);
        assert_eq!(rounds_run(100, |round| if round == 0 { 1000 } else { 10 }), FEWEST_ROUNDS_FOR_PLATEAU);
        assert_eq!(rounds_run(100, |round| if round == 0 { 150 } else { 1000 }), 7);
    }
}
