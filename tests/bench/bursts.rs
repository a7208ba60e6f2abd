//! Runs that start back to back or at once, as builds and hooks start them.

use std::process::Command;
use std::time::Instant;

use harness::{Jdk, Sandbox, Way};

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
    let fork = rates(vec![hello.command(Way::Require, &[], &[])], 500)[0];
    report.note(WHAT, format!("java {java:.0} runs/s, `--fork` {fork:.0} runs/s"));
    report.target(&format!("{WHAT}: `--fork` rate / java's"), fork / java, AtLeast(8.0));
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
    let result = format!("`--fork` {fork:.0} runs/s, {:.1} times java's rate", fork / java);
    report.note("hello, eight callers at once", result);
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
