//! The tools that the tests train, without `--train`, on other inputs than those of their first two runs.

use harness::tools::Tool;
use harness::trained_tools::*;
use harness::{Installation, Jdk, Run};

use crate::Choice;
use crate::report::Bound::AtLeast;
use crate::report::{Report, geometric_mean, millis};
use crate::timing::{Times, time_job};
use crate::watch::{Faults, Watch};

const LEAST_SPEED_UP: f64 = 3.5;
pub fn names() -> Vec<&'static str> {
    TRAINED.map(|tool| tool.name).into()
}

/// How many times faster than `java` a tool was.
pub struct Gain {
    pub median: f64,
    /// The zygote may learn from the timed runs too, so only the first of them is sure to have a new input.
    pub third_run: f64,
    pub faults: Faults,
}

/// A tool's first case, timed after the launcher has seen another command twice.
pub struct Trial<'a> {
    pub what: &'a str,
    pub tool: &'a Tool,
    pub installation: &'a Installation,
    pub first_runs: &'a str,
    /// Shell commands that come before the case.
    pub settings: &'a str,
}

impl Trial<'_> {
    pub fn measure(&self, rounds: usize, report: &mut Report) -> Gain {
        let Self { what, tool, installation, first_runs, settings } = *self;
        let mut watch = Watch::new(&installation.sandbox);
        for _ in 0..2 {
            installation.lay_out("job");
            let ran = installation.script(true, "job", first_runs).run();
            assert!(ran.status.success(), "{first_runs}: {ran:?}");
            watch.settle();
        }
        let time = |is_activated| {
            installation.lay_out("job");
            time_job(tool, installation, is_activated, settings)
        };
        let time_both = |_| {
            let launcher = time(true);
            watch.after_timed_run();
            let java = time(false);
            watch.compare(&launcher.1, &java.1);
            (java.0, launcher.0)
        };
        let (java, launcher): (Vec<_>, Vec<_>) = (0..rounds).map(time_both).unzip();
        let third_run = launcher[0];
        let [java, launcher] = [java, launcher].map(|times| Times::new(times).median());
        let result = format!(
            "java {} ms, launcher {} ms ({:.2} times), third run {} ms, {}",
            millis(java),
            millis(launcher),
            java / launcher,
            millis(third_run),
            watch.summary()
        );
        eprintln!("JDK {}, {what}: {result}", report.jdk);
        report.note(what, result);
        Gain { median: java / launcher, third_run: java / third_run, faults: watch.faults }
    }
}

fn measure(tool: &Tool, jdk: &'static Jdk, rounds: usize, report: &mut Report) -> Gain {
    let (what, jdk) = if tool.jdk <= jdk.version {
        (tool.name.into(), jdk)
    } else {
        let newer = tool.suitable_jdk().expect("a JDK that the tool runs on");
        (format!("{}, on JDK {}", tool.name, newer.version), newer)
    };
    let installation = &Installation::new(&Tool { training: None, ..*tool }, jdk);
    let first_runs = tool.training.expect("the tests train this tool");
    Trial { what: &what, tool, installation, first_runs, settings: "" }.measure(rounds, report)
}

pub fn run(jdk: &'static Jdk, choice: &Choice, report: &mut Report) {
    let chosen = TRAINED.iter().filter(|tool| choice.includes("tools", tool.name));
    let gains: Vec<_> = chosen.map(|tool| measure(tool, jdk, choice.rounds, report)).collect();
    if gains.is_empty() {
        return;
    }
    let mean = |ratio: fn(&Gain) -> f64| geometric_mean(gains.iter().map(ratio));
    let what = |runs| format!("untrained tools: java / {runs}, geometric mean of {}", gains.len());
    report.target(&what("third run"), mean(|it| it.third_run), AtLeast(LEAST_SPEED_UP));
    report.note(&what("median run"), format!("{:.2}", mean(|it| it.median)));
    Faults::judge(&gains.iter().map(|it| it.faults).collect::<Vec<_>>(), "tools", report);
}
