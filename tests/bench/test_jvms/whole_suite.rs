//! A suite that computes for minutes, where start-up does not count and only the JIT's peak speed does.

use harness::Jdk;

use crate::report::Bound::{AtLeast, AtMost};
use crate::report::Report;
use crate::workspace::{BuildTool, Way, Workspace};

/// The zygote learns from this, so that the suite starts on code that was compiled ahead.
const SHORT_CLASS: &str = "Array2DRowRealMatrixTest";
/// The suite is older than these JDKs, and a few of its tests fail on them.
const WHOLE: &str = "test -Dmaven.test.failure.ignore";

pub fn run(jdk: &'static Jdk, report: &mut Report) {
    let tool = BuildTool::Maven { mvnd: None };
    let workspace = Workspace::new(&tool, "commons-math", jdk);
    for way in [Way::Java, Way::Launcher, Way::Launcher, Way::Launcher] {
        workspace.run_successfully(way, &tool.test(SHORT_CLASS));
    }
    let [(launcher, results), (java, expected)] = [Way::Launcher, Way::Java].map(|way| {
        workspace.settle();
        workspace.run_successfully(way, WHOLE)
    });
    let [launcher, java] = [launcher, java].map(|millis| millis / 1000.0);
    let result = format!("{} verdicts, java {java:.0} s, launcher {launcher:.0} s", expected.verdicts.len());
    eprintln!("JDK {}, commons-math: {result}", jdk.version);
    report.note("commons-math", result);
    report.target("commons-math: java / launcher", java / launcher, AtLeast(0.97));
    let differing = results.verdicts.iter().filter(|it| !expected.verdicts.contains(it)).count()
        + results.verdicts.len().abs_diff(expected.verdicts.len());
    report.target("commons-math: verdicts that differ from java", differing as f64, AtMost(0.0));
}
