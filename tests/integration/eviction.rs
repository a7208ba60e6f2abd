//! Which command lines get a zygote, and which zygotes make way for them.

use std::fs;

use harness::{Run, Sandbox, Way, eventually, thorough};

use crate::pid_of;

const FORKED: &str = ": forked: worker";
const STARTING: &str = "; starting one";

/// Runs the command line with this number, each of which has a key of its own, and returns the log.
fn run(sandbox: &Sandbox, way: Way, number: u32, bounds: &[(&str, &str)]) -> String {
    let mut command = sandbox.command(way, &[&format!("-Xmx{}m", 100 + number), "fixture.Greeter"]);
    let ran = command.env("LAUNCHER_LOG", "info").envs(bounds.iter().copied()).run();
    assert_eq!(ran.ok(), "hello\n");
    ran.err()
}

#[track_caller]
fn assert_logs(log: String, expected: &str) {
    assert!(log.contains(expected), "expected {expected:?} in {log}");
}

fn pids(sandbox: &Sandbox) -> Vec<i32> {
    sandbox.zygotes().iter().map(|zygote| pid_of(zygote, "pid")).collect()
}

#[test]
fn a_required_zygote_evicts_the_least_used() {
    let sandbox = Sandbox::default();
    for class in ["fixture.Greeter", "fixture.Greeter", "fixture.Greeter", "fixture.Echo", "Hello"] {
        sandbox.command(Way::Require, &[class]).env("LAUNCHER_MAX_ZYGOTES", "2").run().ok();
    }
    eventually("two are left", || sandbox.zygotes().len() == 2);
    assert!(sandbox.zygotes().iter().all(|zygote| zygote["program"] != "fixture.Echo"));
}

#[test]
fn a_zygote_in_use_gives_way_only_to_a_busier_command() {
    let (sandbox, bounds) = (Sandbox::default(), [("LAUNCHER_MAX_ZYGOTES", "1")]);
    run(&sandbox, Way::Require, 0, &bounds);
    let resident = pids(&sandbox);
    // Neither a one-off nor a command that is used as often displaces it.
    for number in [1, 2, 2] {
        assert_logs(run(&sandbox, Way::Fork, number, &bounds), "LAUNCHER_MAX_ZYGOTES leaves no room");
        assert_logs(run(&sandbox, Way::Require, 0, &bounds), FORKED);
    }
    assert_eq!(pids(&sandbox), resident);
    assert!((0..6).any(|_| run(&sandbox, Way::Fork, 2, &bounds).contains(STARTING)));
    eventually("it has taken the place", || matches!(pids(&sandbox)[..], [only] if only != resident[0]));
}

#[test]
fn memory_bounds_the_zygotes() {
    if !thorough("filling the memory bound") {
        return;
    }
    let (sandbox, tiny) = (Sandbox::default(), [("LAUNCHER_MAX_MEMORY", "1M")]);
    assert_logs(run(&sandbox, Way::Fork, 0, &tiny), STARTING);
    eventually("it has found itself too large", || pids(&sandbox).is_empty());
    assert_logs(run(&sandbox, Way::Fork, 0, &tiny), "LAUNCHER_MAX_MEMORY leaves no room");

    assert_logs(run(&sandbox, Way::Require, 0, &tiny), FORKED);
    let first = pids(&sandbox);
    assert_logs(run(&sandbox, Way::Require, 1, &tiny), FORKED);
    eventually("one has made way", || pids(&sandbox).len() == 1);
    assert_ne!(pids(&sandbox), first);
    assert_logs(run(&sandbox, Way::Fork, 2, &[("LAUNCHER_MAX_MEMORY", "lots")]), "is not a size");
}

#[test]
fn one_offs_stop_getting_zygotes() {
    let sandbox = Sandbox::default();
    (0..4).for_each(|number| assert_logs(run(&sandbox, Way::Fork, number, &[]), STARTING));
    (4..6).for_each(|number| assert_logs(run(&sandbox, Way::Fork, number, &[]), "when it runs again"));
    assert_eq!(pids(&sandbox).len(), 4);
    assert_logs(run(&sandbox, Way::Fork, 5, &[]), STARTING);
    // Most of them are still waiting for their turn to boot, which a run that requires one does not.
    assert_logs(run(&sandbox, Way::Require, 5, &[]), FORKED);
}

#[test]
fn a_command_whose_zygotes_end_unused_gets_fewer() {
    if !thorough("waiting for idle processors three times") {
        return;
    }
    let sandbox = Sandbox::default();
    for _ in 0..3 {
        assert_logs(run(&sandbox, Way::Fork, 0, &[]), STARTING);
        let pid = sandbox.settled_zygote()["pid"].to_string();
        sandbox.launcher(&["--stop", &pid]).run().ok();
    }
    (0..3).for_each(|_| assert_logs(run(&sandbox, Way::Fork, 0, &[]), "ended unused"));
    assert_logs(run(&sandbox, Way::Fork, 0, &[]), STARTING);
}

#[test]
fn a_history_that_is_damaged_locked_or_unwritable_stops_no_run() {
    let sandbox = Sandbox::default();
    run(&sandbox, Way::Fork, 0, &[]);
    let history = sandbox.runtime_dir().join("history.v1");
    fs::write(&history, vec![0xff; fs::read(&history).unwrap().len()]).unwrap();
    assert_logs(run(&sandbox, Way::Fork, 1, &[]), STARTING);
    let words = sandbox.words(Way::Fork, &["-XX:-UsePerfData", "fixture.Greeter"]);
    for script in [r#"flock "$LAUNCHER_RUNTIME_DIR/history.v1" "$@""#, r#"ulimit -f 0; "$@""#] {
        assert_eq!(sandbox.script(script, &words).run().ok(), "hello\n", "{script}");
    }
}
