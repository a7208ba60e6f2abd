//! `--warmup`, `--warmup-runs` and `--key-env`.

use harness::{JAVAC, Run, Sandbox, Way, each_jdk, thorough};

#[test]
fn each_line_runs_as_often_as_asked_and_only_in_the_zygote() {
    each_jdk(|sandbox| {
        let text = "# id and status\r\n'a b' 0\r\n\r\nc 9\r\n";
        sandbox.write(
            "warmup.txt",
            [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        );
        for way in [Way::Direct, Way::Require, Way::Require] {
            let ran = sandbox
                .run(way, &["--warmup", "warmup.txt", "--warmup-runs", "2", "fixture.Ledger", "run", "5"]);
            assert_eq!(
                (ran.out(), ran.err(), ran.status.code()),
                ("run null\n".into(), String::new(), Some(5))
            );
        }
        assert_eq!(sandbox.read("ledger"), "run\na b\nc\na b\nc\nrun\nrun\n");
    });
}

#[test]
fn every_way_to_end_a_warm_up_run_leaves_workers_as_fresh() {
    each_jdk(|sandbox| {
        sandbox.write("warmup.txt", "exit 1\nhalt\nlate-exit\nlinger\n");
        for ending in ["return", "halt", "linger"] {
            let ran = sandbox.run(Way::Require, &["--warmup", "warmup.txt", "fixture.Echo", ending]);
            assert_eq!(ran, sandbox.run(Way::Java, &["fixture.Echo", ending]));
        }
    });
}

#[test]
fn a_run_that_throws_or_hangs_is_reported_with_its_line() {
    if !thorough("waiting for a timeout") {
        return;
    }
    each_jdk(|sandbox| {
        sandbox.write("throws.txt", "statics\n\nbogus\n");
        let arguments = ["--warmup", "throws.txt", "fixture.Probe", "statics"];
        sandbox
            .run(Way::Require, &arguments)
            .fails(125, &["line 3 of throws.txt", "IllegalArgumentException: bogus"]);
        assert_eq!(sandbox.run(Way::Fork, &arguments).ok(), "runs 1\n");
    });
    let sandbox = Sandbox::default();
    sandbox.write("hangs.txt", "statics\nwait\n");
    let mut hanging = sandbox.command(Way::Require, &["--warmup", "hangs.txt", "fixture.Probe", "statics"]);
    hanging
        .env("LAUNCHER_STEP_TIMEOUT", "6")
        .run()
        .fails(125, &["line 2 of hangs.txt did not finish in 6 seconds"]);
}

#[test]
fn a_keyed_variable_gets_a_zygote_for_each_value() {
    let sandbox = Sandbox::default();
    sandbox.write("classes.txt", "fixture.Preloaded");
    for mode in [Some("a"), Some("b"), Some(""), None, Some("a")] {
        let mut run = sandbox
            .command(Way::Require, &["--preload", "classes.txt", "--key-env", "MODE", "fixture.Preloaded"]);
        let output = run.envs(mode.map(|mode| ("MODE", mode))).run().ok();
        assert_eq!(output.lines().nth(4), Some(mode.unwrap_or("null")));
    }
    assert_eq!(sandbox.read("boots").lines().count(), 4);
}

#[test]
fn a_warmed_javac_compiles_what_it_never_saw() {
    let sandbox = Sandbox::default();
    sandbox.write("A.java", "class A { }");
    sandbox.write("warmup.txt", "-d scratch A.java");
    let compile = |file| {
        sandbox.run(Way::Require, &["--warmup", "warmup.txt", "--warmup-runs", "3", "-m", JAVAC, file])
    };
    compile("A.java").ok();
    sandbox.write("A.java", "class A { int x = \"\"; }");
    assert_eq!(compile("A.java"), sandbox.run(Way::Java, &["-m", JAVAC, "A.java"]));
    assert_eq!(sandbox.zygotes()[0]["runs"], 2, "writing beside the class path does not retire it");
}
