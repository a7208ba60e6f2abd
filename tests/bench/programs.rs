//! Five programs, each started in every way.

use std::collections::HashMap;

use harness::{CHECKSTYLE, JAVAC, Jdk, Ran, Run, Sandbox, Way, classes, debian, repository};

use crate::contenders::Program;
use crate::report::Bound::{AtLeast, AtMost};
use crate::report::{Report, Row};
use crate::timing::{PAUSE, Timed, interleave};

struct Workload {
    name: &'static str,
    arguments: Vec<String>,
    /// Arguments that no warm-up sees.
    unseen: Option<Vec<String>>,
    warmup_runs: usize,
    rounds: usize,
    did_its_work: fn(&Ran) -> bool,
}

fn succeeded(ran: &Ran) -> bool {
    ran.status.success()
}

fn words(words: &[&str]) -> Vec<String> {
    words.iter().map(|word| word.to_string()).collect()
}

/// Returns each way's spaced median, under a short key.
fn compare(program: &Program, workload: Workload, report: &mut Report) -> HashMap<&'static str, f64> {
    let Workload { name, arguments, unseen, warmup_runs, rounds, did_its_work } = workload;
    let warmed = program.warmed(&arguments, warmup_runs);
    let warmed = warmed.each_ref().map(String::as_str);
    let (archive, use_archive) = program.archive(&arguments);
    program.settle(&[], &arguments);
    program.settle(&warmed, &arguments);
    let nailgun = program.nailgun();

    let mut ways = vec![
        ("java", "java".to_owned(), program.command(Way::Java, &[], &arguments)),
        ("archive", archive.into(), program.command(Way::Java, &[use_archive], &arguments)),
        ("fork", "--fork".into(), program.command(Way::Require, &[], &arguments)),
        (
            "warmed",
            format!("--fork, warmed ×{warmup_runs}"),
            program.command(Way::Require, &warmed, &arguments),
        ),
    ];
    if let Some(nailgun) = &nailgun {
        // The check below is its last warm-up run.
        (1..warmup_runs).for_each(|_| drop(nailgun.command(&arguments).run()));
        ways.push(("nailgun", format!("Nailgun, warmed ×{warmup_runs}"), nailgun.command(&arguments)));
    }
    if let Some(unseen) = &unseen {
        ways.push(("java unseen", "java, unseen input".into(), program.command(Way::Java, &[], unseen)));
        ways.push((
            "warmed unseen",
            format!("--fork, warmed ×{warmup_runs}, unseen input"),
            program.command(Way::Require, &warmed, unseen),
        ));
    }

    let baseline = |key: &str| if key.ends_with("unseen") { "java unseen" } else { "java" };
    let (mut labels, mut commands, mut outputs) = (Vec::new(), Vec::new(), HashMap::new());
    for (key, label, command) in ways {
        let (timed, output) = Timed::checked(command, did_its_work);
        assert_eq!(outputs.entry(baseline(key)).or_insert(output.clone()), &output, "{name}: {label}");
        labels.push((key, label));
        commands.push(timed);
    }
    let spaced = interleave(&mut commands, rounds, 1, PAUSE);
    let back_to_back = interleave(&mut commands, 2, rounds / 2, PAUSE);
    let medians: HashMap<_, _> =
        labels.iter().zip(&spaced).map(|((key, _), times)| (*key, times.median())).collect();
    for (((key, way), spaced), back_to_back) in labels.into_iter().zip(spaced).zip(back_to_back) {
        let speed_up = medians[baseline(key)] / medians[key];
        report.rows.push(Row { jdk: report.jdk, program: name, way, spaced, back_to_back, speed_up });
    }
    medians
}

pub fn fixture<'a>(sandbox: &'a Sandbox, main: &'static str) -> Program<'a> {
    sandbox.jar("fixtures.jar", "", &["-C", classes(), "fixture"]);
    Program { sandbox, class_path: sandbox.path("fixtures.jar").to_str().unwrap().into(), main }
}

/// A compiler's or checker's arguments for two files of like size. Nailgun needs absolute paths.
fn source_workload(name: &'static str, options: &[&str], warmup_runs: usize) -> Workload {
    let with = |file: &str| words(&[options, &[repository().join(file).to_str().unwrap()]].concat());
    let unseen = Some(with("tests/fixtures/fixture/Cruncher.java"));
    Workload {
        name,
        arguments: with("examples/Hello.java"),
        unseen,
        warmup_runs,
        rounds: 12,
        did_its_work: succeeded,
    }
}

pub fn hello(jdk: &'static Jdk, report: &mut Report) {
    let sandbox = Sandbox::with(jdk);
    let workload = Workload {
        name: "hello",
        arguments: Vec::new(),
        unseen: None,
        warmup_runs: 100,
        rounds: 160,
        did_its_work: succeeded,
    };
    let time = compare(&fixture(&sandbox, "fixture.Greeter"), workload, report);
    report.target("hello: java / `--fork`", time["java"] / time["fork"], AtLeast(12.0));
    if let Some(nailgun) = time.get("nailgun") {
        report.target("hello: Nailgun / `--fork`", nailgun / time["fork"], AtLeast(1.0));
    }
}

pub fn clojure(jdk: &'static Jdk, report: &mut Report) {
    let (sandbox, Some(class_path)) = (Sandbox::with(jdk), debian(&["clojure"])) else { return };
    let unseen = Some(words(&["-e", "(reduce + (map inc (range 100)))"]));
    let workload = Workload {
        name: "Clojure",
        arguments: words(&["-e", "42"]),
        unseen,
        warmup_runs: 1,
        rounds: 12,
        did_its_work: succeeded,
    };
    let time = compare(&Program { sandbox: &sandbox, class_path, main: "clojure.main" }, workload, report);
    report.target("Clojure: java / `--fork`", time["java"] / time["fork"], AtLeast(2.0));
    report.target("Clojure: archive / `--fork`", time["archive"] / time["fork"], AtLeast(1.0));
    report.target("Clojure: java / warmed", time["java"] / time["warmed"], AtLeast(60.0));
}

pub fn javac(jdk: &'static Jdk, report: &mut Report) {
    let sandbox = Sandbox::with(jdk);
    let workload = source_workload("javac", &["-d", sandbox.path("out").to_str().unwrap()], 100);
    let time =
        compare(&Program { sandbox: &sandbox, class_path: String::new(), main: JAVAC }, workload, report);
    report.target("javac: java / `--fork`", time["java"] / time["fork"], AtLeast(2.5));
    if jdk.version >= 25 {
        report.target("javac: AOT cache / `--fork`", time["archive"] / time["fork"], AtLeast(1.3));
    }
    report.target("javac: java / warmed", time["java"] / time["warmed"], AtLeast(10.0));
    report.target("javac: archive / warmed", time["archive"] / time["warmed"], AtLeast(4.0));
    if let Some(nailgun) = time.get("nailgun") {
        report.target("javac: warmed / Nailgun", time["warmed"] / nailgun, AtMost(1.15));
    }
}

pub fn checkstyle(jdk: &'static Jdk, report: &mut Report) {
    let (sandbox, Some(class_path)) = (Sandbox::with(jdk), debian(CHECKSTYLE)) else { return };
    let program = Program { sandbox: &sandbox, class_path, main: "com.puppycrawl.tools.checkstyle.Main" };
    // Its status is the number of its findings.
    let did_its_work = |ran: &Ran| ran.out().contains("Audit done.");
    compare(
        &program,
        Workload { did_its_work, ..source_workload("checkstyle", &["-c", "/sun_checks.xml"], 30) },
        report,
    );
}

pub fn ecj(jdk: &'static Jdk, report: &mut Report) {
    let (sandbox, Some(class_path)) = (Sandbox::with(jdk), debian(&["eclipse-jdt-core"])) else { return };
    let program =
        Program { sandbox: &sandbox, class_path, main: "org.eclipse.jdt.internal.compiler.batch.Main" };
    let workload =
        source_workload("ecj", &["-11", "-proc:none", "-d", sandbox.path("out").to_str().unwrap()], 30);
    if program.command(Way::Java, &[], &workload.arguments).run().status.success() {
        compare(&program, workload, report);
    } else {
        report.note("ecj", "Debian's version does not compile under this JDK's own `java`".into());
    }
}
