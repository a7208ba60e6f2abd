//! Plain `--fork` for tools that start through a wrapper script and load their classes with loaders of their own.

use harness::tools::{ANT, GROOVY, KOTLINC, MAVEN, Tool};
use harness::{Installation, Jdk, eventually};

use crate::report::Bound::AtLeast;
use crate::report::{Report, millis};
use crate::timing::{Times, time_job};

const TOOLS: [Tool; 4] = [MAVEN, ANT, GROOVY, KOTLINC];
const LEARNING_RUNS: usize = 4;
const ROUNDS: usize = 7;

pub fn plain_fork(jdk: &'static Jdk, report: &mut Report) {
    // Debian's Groovy and Kotlin do not run on later JDKs.
    if TOOLS.iter().any(|tool| tool.jdk != jdk.version) {
        return;
    }
    let product: f64 = TOOLS.iter().map(|tool| speed_up(tool, jdk, report)).product();
    let mean = product.powf(1.0 / TOOLS.len() as f64);
    report.target("Maven, Ant, Groovy and kotlinc: java / `--fork`, geometric mean", mean, AtLeast(1.6));
}

fn speed_up(tool: &Tool, jdk: &'static Jdk, report: &mut Report) -> f64 {
    let installation = Installation::new(tool, jdk);
    let time = |is_forked: bool| {
        installation.lay_out("job");
        time_job(tool, &installation, is_forked, "export LAUNCHER_OPTIONS=--fork=require; ")
    };
    for _ in 0..LEARNING_RUNS {
        time(true);
        eventually("learning is over", || {
            installation.sandbox.zygotes().iter().all(|zygote| zygote["state"] == "ready")
        });
    }
    let round = |_| {
        let ((java, expected), (fork, outcome)) = (time(false), time(true));
        assert_eq!(outcome, expected, "{}", tool.name);
        (java, fork)
    };
    let (java, fork) = (0..ROUNDS).map(round).unzip();
    let [java, fork] = [java, fork].map(|times| Times::new(times).median());
    let result =
        format!("java {} ms, `--fork` {} ms, {:.2} times faster", millis(java), millis(fork), java / fork);
    report.note(tool.name, result);
    java / fork
}
