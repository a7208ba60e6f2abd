//! Many different command lines, as a day's work brings them.

use std::process::Command;
use std::time::Instant;

use harness::{Jdk, Run, Sandbox, Way};

use crate::contenders::Program;
use crate::programs::fixture;
use crate::report::Bound::{AtLeast, AtMost};
use crate::report::{Report, millis};
use crate::timing::{PAUSE, Timed, Times};

/// Each number gives a key of its own. A property would not, since those are set for each run.
fn numbered(program: &Program, way: Way, number: usize) -> Command {
    program.command(way, &[&format!("-Xmx{}m", 256 + number)], &[])
}

pub fn rotation(jdk: &'static Jdk, report: &mut Report) {
    const COMMANDS: usize = 30;
    let sandbox = Sandbox::with(jdk);
    let hello = fixture(&sandbox, "fixture.Greeter");
    let is_forked = |&number: &usize| {
        std::thread::sleep(PAUSE);
        let ran = numbered(&hello, Way::Fork, number).env("LAUNCHER_LOG", "info").run();
        assert_eq!(ran.ok(), "hello\n");
        ran.err().contains(": forked: worker")
    };
    let rounds = [(); 4].map(|()| (0..COMMANDS).filter(is_forked).count());
    let what = format!("{COMMANDS} command lines in rotation");
    report.note(&what, format!("forked in each round: {rounds:?}"));
    report.target(
        &format!("{what}: share forked in round 4"),
        rounds[3] as f64 / COMMANDS as f64,
        AtLeast(0.9),
    );
}

pub fn one_offs(jdk: &'static Jdk, report: &mut Report) {
    const COMMANDS: usize = 100;
    let sandbox = Sandbox::with(jdk);
    let hello = fixture(&sandbox, "fixture.Greeter");
    // The two are not interleaved run by run, or `java` would pay for the launcher's background work too.
    let batch = |way| {
        let started = Instant::now();
        (0..COMMANDS).for_each(|number| _ = Timed::succeeding(numbered(&hello, way, number)).once());
        let time = started.elapsed().as_secs_f64() * 1000.0;
        sandbox.stop();
        time
    };
    let (java, fork) = (0..5).map(|_| (batch(Way::Java), batch(Way::Fork))).unzip();
    let [java, fork] = [java, fork].map(|times| Times::new(times).median());
    let what = format!("{COMMANDS} one-off command lines back to back");
    report.note(&what, format!("java {} ms, `--fork` {} ms", millis(java), millis(fork)));
    report.target(&format!("{what}: `--fork` / java"), fork / java, AtMost(1.1));
}
