//! What the launcher costs where it cannot help, and how that grows.

use std::time::Duration;

use harness::{Jdk, Sandbox, Way, eventually};

use crate::contenders::Program;
use crate::programs::fixture;
use crate::report::Bound::AtMost;
use crate::report::{Report, millis};
use crate::timing::{PAUSE, Timed, Times, interleave};

fn timed<const N: usize>(
    program: &Program,
    ways: [Way; N],
    options: &[&str],
    arguments: &[String],
) -> [Timed; N] {
    ways.map(|way| Timed::succeeding(program.command(way, options, arguments)))
}

pub fn overhead(jdk: &'static Jdk, report: &mut Report) {
    let sandbox = Sandbox::with(jdk);
    let hello = fixture(&sandbox, "fixture.Greeter");
    let times = interleave(&mut timed(&hello, [Way::Java, Way::Direct], &[], &[]), 200, 1, Duration::ZERO);
    report.target("hello: direct / java", times[1].median() / times[0].median(), AtMost(1.05));

    let [mut java, mut first] = timed(&hello, [Way::Java, Way::Fork], &[], &[]);
    let round = |_| {
        let pair = (java.once(), first.once());
        eventually("the zygote has started", || !sandbox.zygotes().is_empty());
        sandbox.stop();
        pair
    };
    let (java, first) = (0..60).map(round).unzip();
    report.target(
        "hello: first `--fork` run / java",
        Times::new(first).median() / Times::new(java).median(),
        AtMost(1.25),
    );
}

/// Compares the smallest forked run with the smallest process.
pub fn floor(jdk: &'static Jdk, report: &mut Report) {
    let sandbox = Sandbox::with(jdk);
    let hello = fixture(&sandbox, "fixture.Greeter");
    hello.settle(&[], &[]);
    let commands = [sandbox.program("/bin/true"), hello.command(Way::Require, &[], &[])];
    let times = interleave(&mut commands.map(Timed::succeeding), 80, 1, PAUSE);
    let [least, fork] = [&times[0], &times[1]].map(Times::median);
    report.note("hello, spaced", format!("`/bin/true` {least:.2} ms, `--fork` {fork:.2} ms"));
    report.target("hello, spaced: `--fork` / `/bin/true`", fork / least, AtMost(2.0));
}

pub fn cpu_bound(jdk: &'static Jdk, report: &mut Report) {
    const SAMPLE_ROUNDS: f64 = 200.0;
    let sandbox = Sandbox::with(jdk);
    let cruncher = fixture(&sandbox, "fixture.Cruncher");
    cruncher.settle(&[], &["1".into()]);
    let sample = Timed::succeeding(cruncher.command(Way::Java, &[], &[SAMPLE_ROUNDS.to_string()])).once();
    let rounds = format!("{:.0}", SAMPLE_ROUNDS * 32_000.0 / sample);
    let times = interleave(&mut timed(&cruncher, [Way::Java, Way::Require], &[], &[rounds]), 3, 1, PAUSE);
    let [java, fork] = [&times[0], &times[1]].map(|times| times.median() / 1000.0);
    report.note("CPU-bound program", format!("java {java:.1} s, `--fork` {fork:.1} s"));
    report.target("CPU-bound: `--fork` / java", fork / java, AtMost(1.03));
}

pub fn growth(jdk: &'static Jdk, report: &mut Report) {
    let sandbox = Sandbox::with(jdk);
    let hello = fixture(&sandbox, "fixture.Greeter");
    let mut measure = |what: String, program: &Program| {
        program.settle(&[], &[]);
        let mut commands = timed(program, [Way::Require], &[], &[]);
        let [spaced, burst] = [(15, 1), (1, 60)]
            .map(|(rounds, burst)| interleave(&mut commands, rounds, burst, PAUSE)[0].median());
        report.note(&what, format!("{} ms spaced, {} ms back to back", millis(spaced), millis(burst)));
        sandbox.stop();
    };
    sandbox.jar("empty.jar", "", &[]);
    for count in [100, 1000] {
        (0..count).for_each(|n| {
            drop(sandbox.write(&format!("lib/{n}.jar"), std::fs::read(sandbox.path("empty.jar")).unwrap()))
        });
        // With the program last, the zygote has every jar open.
        let class_path = format!("lib/*:{}", hello.class_path);
        measure(format!("hello behind {count} jars, `--fork`"), &Program { class_path, ..hello });
    }
}
