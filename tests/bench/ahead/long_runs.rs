//! Runs of several seconds from a zygote that has learned from short ones. They must reach `java`'s peak speed.

use harness::tools::{SOURCE_FILE, Tool};
use harness::trained_tools::{H2, RHINO};
use harness::{Installation, Jdk};

use crate::Choice;
use crate::report::Bound::AtLeast;
use crate::report::Report;
use crate::untrained::{Gain, Trial};
use crate::watch::Faults;

const LEAST_SPEED_UP: f64 = 0.95;
/// A short run is still long enough to make the same methods hot.
const TIMES_SHORTER: u32 = 200;
const LOOPS: Tool = Tool { name: "loops", command: r#"java -jar "$HOME/loops.jar""#, ..SOURCE_FILE };

/// A name, the tool, and a size that takes `java` two to six seconds on two cores.
const WORKLOADS: [(&str, Tool, u32); 5] = [
    ("computing", LOOPS, 1_300_000_000),
    ("throwing", LOOPS, 1_300_000_000),
    ("allocating", LOOPS, 12_000_000),
    ("long-rhino", RHINO, 3_500_000),
    ("long-h2", H2, 300_000),
];

pub fn names() -> Vec<&'static str> {
    WORKLOADS.map(|(name, ..)| name).into()
}

fn measure(workload: (&str, Tool, u32), jdk: &'static Jdk, rounds: usize, report: &mut Report) -> Gain {
    let (what, tool, size) = workload;
    let tool = &Tool { inputs: "long-runs", training: None, ..tool };
    let installation = &Installation::new(tool, jdk);
    if tool.name == LOOPS.name {
        let source = [("Loops.java", include_str!("../../tools/long-runs/Loops.java"))];
        installation.sandbox.compile("loops", &["--release", "17"], &source);
        installation.sandbox.jar("home/loops.jar", "Main-Class: Loops", &["-C", "loops", "."]);
    }
    let settings = |size| format!("WORK={what} SIZE={size};");
    let first_runs = settings(size / TIMES_SHORTER) + &tool.cases()[0].1;
    Trial { what, tool, installation, first_runs: &first_runs, settings: &settings(size) }
        .measure(rounds, report)
}

pub fn run(jdk: &'static Jdk, choice: &Choice, report: &mut Report) {
    let chosen = WORKLOADS.into_iter().filter(|(name, ..)| choice.includes("long-runs", name));
    let gains: Vec<_> = chosen.map(|workload| measure(workload, jdk, choice.rounds, report)).collect();
    if let Some(slowest) = gains.iter().map(|it| it.median).min_by(f64::total_cmp) {
        let what = format!("long runs: java / launcher, slowest of {}", gains.len());
        report.target(&what, slowest, AtLeast(LEAST_SPEED_UP));
    }
    Faults::judge(&gains.iter().map(|it| it.faults).collect::<Vec<_>>(), "long runs", report);
}
