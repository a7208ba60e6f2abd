//! Whole-process times, from before the spawn until the exit status is in.

use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use harness::tools::Tool;
use harness::{Installation, Outcome, Ran, Run};

/// Long enough for spares to be refilled and for the last run's teardown to end.
pub const PAUSE: Duration = Duration::from_millis(200);

/// In milliseconds, sorted.
#[derive(Clone)]
pub struct Times(Vec<f64>);

impl Times {
    pub fn new(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        Self(samples)
    }

    fn percentile(&self, percent: usize) -> f64 {
        self.0[(self.0.len() * percent).div_ceil(100) - 1]
    }

    pub fn median(&self) -> f64 {
        self.percentile(50)
    }

    pub fn p95(&self) -> f64 {
        self.percentile(95)
    }

    pub fn total(&self) -> f64 {
        self.0.iter().sum()
    }
}

/// A command and the status that it must end with.
pub struct Timed {
    command: Command,
    status: Option<i32>,
}

impl Timed {
    /// Runs it once, and returns what it printed too. A run that fails early would be fast for the wrong reason.
    pub fn checked(mut command: Command, did_its_work: fn(&Ran) -> bool) -> (Self, String) {
        let ran = command.run();
        assert!(did_its_work(&ran), "{command:?}: {ran:?}");
        (Self::expecting(command, ran.status.code()), ran.out())
    }

    pub fn succeeding(command: Command) -> Self {
        Self::expecting(command, Some(0))
    }

    fn expecting(mut command: Command, status: Option<i32>) -> Self {
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        Self { command, status }
    }

    pub fn once(&mut self) -> f64 {
        let started = Instant::now();
        let status = self.command.status().unwrap();
        let millis = started.elapsed().as_secs_f64() * 1000.0;
        assert_eq!(status.code(), self.status, "{:?}", self.command);
        millis
    }
}

/// Each takes its turn in every round, after a pause, with `burst` runs back to back.
pub fn interleave(commands: &mut [Timed], rounds: usize, burst: usize, pause: Duration) -> Vec<Times> {
    let mut samples = vec![Vec::new(); commands.len()];
    for round in 0..rounds {
        // Rotating the order keeps any one from always following the same neighbour.
        for index in (0..commands.len()).map(|turn| (turn + round) % samples.len()).collect::<Vec<_>>() {
            std::thread::sleep(pause);
            samples[index].extend((0..burst).map(|_| commands[index].once()));
        }
    }
    samples.into_iter().map(Times::new).collect()
}

/// Runs a command without input, after a pause. Returns its milliseconds and what it printed.
pub fn time_once(command: &mut Command) -> (f64, Ran) {
    std::thread::sleep(PAUSE);
    let started = Instant::now();
    let Output { status, stdout, stderr } = command.stdin(Stdio::null()).output().unwrap();
    (started.elapsed().as_secs_f64() * 1000.0, Ran { status, stdout, stderr })
}

/// Times a tool's first job in the directory `job`, after a pause. `settings` are shell commands that come first.
pub fn time_job(
    tool: &Tool,
    installation: &Installation,
    is_activated: bool,
    settings: &str,
) -> (f64, Outcome) {
    let (expected_status, script) = tool.cases().remove(0);
    let mut command = installation.script(is_activated, "job", &format!("{settings}{script}"));
    let (millis, ran) = time_once(&mut command);
    let (status, outcome) = (ran.status, installation.outcome("job", ran));
    assert_eq!(status.code(), Some(expected_status), "{script}: {outcome:?}");
    (millis, outcome)
}
