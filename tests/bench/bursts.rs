//! Runs that start back to back or at once, as builds and hooks start them.

use std::process::Command;
use std::time::Instant;

use harness::{JAVAC, Jdk, Run, Sandbox, Way, repository};

use crate::contenders::Program;
use crate::programs::fixture;
use crate::report::Bound::{AtLeast, AtMost};
use crate::report::Report;
use crate::timing::{PAUSE, Timed, Times, interleave};

const ROUNDS: usize = 5;

/// Each command's runs per second, in the median of several bursts that take turns.
fn rates(commands: Vec<Command>, burst: usize) -> Vec<f64> {
    let mut commands: Vec<_> = commands.into_iter().map(Timed::succeeding).collect();
    let rounds = [(); ROUNDS].map(|()| interleave(&mut commands, 1, burst, PAUSE));
    let rate = |index: usize| {
        let totals = Times::new(rounds.iter().map(|round| round[index].total()).collect());
        burst as f64 * 1000.0 / totals.median()
    };
    (0..commands.len()).map(rate).collect()
}

/// Runs per second of `callers` threads, each of which starts `burst` runs back to back.
fn rate_at_once(callers: usize, burst: usize, command: impl Fn() -> Command) -> f64 {
    let mut commands: Vec<_> = (0..callers).map(|_| Timed::succeeding(command())).collect();
    std::thread::sleep(PAUSE);
    let started = Instant::now();
    std::thread::scope(|scope| {
        for command in &mut commands {
            scope.spawn(move || (0..burst).for_each(|_| _ = command.once()));
        }
    });
    (callers * burst) as f64 / started.elapsed().as_secs_f64()
}

pub fn hello(jdk: &'static Jdk, report: &mut Report) {
    const WHAT: &str = "hello, 500 back to back";
    let sandbox = Sandbox::with(jdk);
    let hello = fixture(&sandbox, "fixture.Greeter");
    hello.settle(&[], &[]);
    let java = rates(vec![hello.command(Way::Java, &[], &[])], 20)[0];
    let nailgun = hello.nailgun();
    let mut commands = vec![hello.command(Way::Require, &[], &[])];
    commands.extend(nailgun.iter().map(|nailgun| nailgun.command(&[])));
    let rates = rates(commands, 500);
    report.note(WHAT, format!("java {java:.0} runs/s, `--fork` {:.0} runs/s", rates[0]));
    report.target(&format!("{WHAT}: `--fork` rate / java's"), rates[0] / java, AtLeast(8.0));
    if let Some(nailgun) = rates.get(1) {
        report.target(&format!("{WHAT}: `--fork` rate / Nailgun's"), rates[0] / nailgun, AtLeast(1.0));
    }
}

pub fn eight_callers(jdk: &'static Jdk, report: &mut Report) {
    const CALLERS: usize = 8;
    let sandbox = Sandbox::with(jdk);
    let hello = fixture(&sandbox, "fixture.Greeter");
    hello.settle(&[], &[]);
    let median = |burst: usize, command: &dyn Fn() -> Command| {
        Times::new((0..ROUNDS).map(|_| rate_at_once(CALLERS, burst, command)).collect()).median()
    };
    let java = median(5, &|| hello.command(Way::Java, &[], &[]));
    let fork = median(60, &|| hello.command(Way::Require, &[], &[]));
    let mut result = format!("`--fork` {fork:.0} runs/s, {:.1} times java's rate", fork / java);
    if let Some(nailgun) = hello.nailgun() {
        result += &format!(", {:.2} times Nailgun's", fork / median(60, &|| nailgun.command(&[])));
    }
    report.note("hello, eight callers at once", result);
}

pub fn javac(jdk: &'static Jdk, report: &mut Report) {
    const WARMUP_RUNS: usize = 100;
    let sandbox = Sandbox::with(jdk);
    let javac = Program { sandbox: &sandbox, class_path: String::new(), main: JAVAC };
    let Some(nailgun) = javac.nailgun() else { return };
    let arguments = ["-d".into(), sandbox.path("out"), repository().join("examples/Hello.java")]
        .map(|word| word.to_str().unwrap().to_owned());
    let warmed = javac.warmed(&arguments, WARMUP_RUNS);
    let warmed = warmed.each_ref().map(String::as_str);
    javac.settle(&warmed, &arguments);
    (0..WARMUP_RUNS).for_each(|_| _ = nailgun.command(&arguments).run().ok());
    let rates =
        rates(vec![javac.command(Way::Require, &warmed, &arguments), nailgun.command(&arguments)], 20);
    let what = "warmed javac, 20 back to back";
    report.note(what, format!("`--fork` {:.0} runs/s, Nailgun {:.0} runs/s", rates[0], rates[1]));
    report.target(&format!("{what}: `--fork` rate / Nailgun's"), rates[0] / rates[1], AtLeast(1.0));
}

pub fn large_heap(jdk: &'static Jdk, report: &mut Report) {
    let sandbox = Sandbox::with(jdk);
    let hello = fixture(&sandbox, "fixture.Greeter");
    sandbox.write("classes.txt", "fixture.Resident");
    let command = |size: &str| {
        let options = ["--preload", "classes.txt", size];
        hello.settle(&options, &[]);
        hello.command(Way::Require, &options, &[])
    };
    let rates = rates(vec![command("-Dmegabytes=0"), command("-Dmegabytes=1000")], 100);
    let what = "hello back to back: time with 1000 MB of live heap / with none";
    report.target(what, rates[0] / rates[1], AtMost(2.0));
}
