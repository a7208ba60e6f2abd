//! Seeing and stopping zygotes.

use std::fs;
use std::time::Duration;

use harness::{
    Run, Sandbox, Way, children_of, classes, cpu_and_wakeups, eventually, is_alive, signal, thorough,
};
use nix::sys::signal::Signal::{SIGSTOP, SIGTERM};

use crate::pid_of;

#[test]
fn status_describes_each_zygote() {
    let sandbox = Sandbox::default();
    assert_eq!(sandbox.launcher(&["--status", "--json"]).run().ok(), "[]\n");
    let name = "a \"quoted\"\nname.jar";
    sandbox.jar(name, "Main-Class: fixture.Probe", &["-C", classes(), "fixture"]);
    sandbox.run(Way::Require, &["-jar", name, "statics"]).ok();
    let mut running = sandbox.command(Way::Require, &["-jar", name, "lines"]).start();
    running.line();
    let zygote = &sandbox.zygotes()[0];
    assert_eq!((&zygote["program"], &zygote["jdk"]), (&name.into(), &sandbox.jdk.home.to_str().into()));
    assert_eq!((&zygote["runs"], &zygote["workers"]), (&2.into(), &1.into()));
    assert!(zygote["memory_bytes"].as_u64().unwrap() > 1 << 20 && zygote["age_seconds"].is_u64());
    let table = sandbox.launcher(&["--status"]).run().ok();
    assert!(table.lines().count() == 2 && table.contains(&format!("\n{} ", zygote["pid"])), "{table}");

    sandbox.launcher(&["--stop"]).run().ok();
    assert!(sandbox.zygotes().is_empty());
    running.send("after the stop\n");
    assert_eq!(running.finish().ok(), "got after the stop\n");
    eventually("the supervisor has gone", || !is_alive(pid_of(zygote, "pid")));
}

#[test]
fn stop_needs_no_protocol_and_leaves_nothing() {
    let sandbox = Sandbox::default();
    sandbox.run(Way::Require, &["fixture.Greeter"]).ok();
    let supervisor = pid_of(&sandbox.settled_zygote(), "pid");
    let family = [vec![supervisor], children_of(supervisor)].concat();
    // To this launcher, a zygote that cannot answer is the same as one of another version.
    signal(supervisor, SIGSTOP);
    assert_eq!(sandbox.zygotes(), [serde_json::json!({ "pid": supervisor, "state": "silent" })]);
    sandbox.launcher(&["--stop"]).run().ok();
    eventually("all have gone", || !family.iter().any(|&pid| is_alive(pid)));
}

#[test]
fn stop_with_a_pid_stops_only_that_zygote() {
    let sandbox = Sandbox::default();
    for class in ["fixture.Greeter", "fixture.Echo"] {
        sandbox.run(Way::Require, &[class]).ok();
    }
    let pids = || sandbox.zygotes().iter().map(|zygote| zygote["pid"].to_string()).collect::<Vec<_>>();
    let (before, mut bystander) = (pids(), sandbox.program("cat").start());
    let mistyped = bystander.pid().to_string();
    sandbox
        .launcher(&["--stop", &before[0], &mistyped])
        .run()
        .fails(1, &[&mistyped, "not one of your zygotes"]);
    bystander.finish().ok();
    assert_eq!(pids(), before);
    sandbox.launcher(&["--stop", &before[0]]).run().ok();
    assert_eq!(pids(), before[1..]);
}

#[test]
fn mistakes_get_a_message() {
    let sandbox = Sandbox::default();
    sandbox.launcher(&[]).run().fails(1, &["launcher --help"]);
    let ran = sandbox.run(Way::Fork, &["--warmup", "absent.txt", "fixture.Greeter"]);
    ran.fails(0, &["cannot read the warm-up file absent.txt"]);
    // A default in the variable is meant for the commands that do have a warm-up.
    let mut with_default = sandbox.command(Way::Direct, &["fixture.Greeter"]);
    assert_eq!(with_default.env("LAUNCHER_OPTIONS", "--warmup-runs 3").run().ok(), ran.out());
}

#[test]
fn an_idle_zygote_sleeps_and_then_exits() {
    if !thorough("waiting for a timeout") {
        return;
    }
    let sandbox = Sandbox::default();
    sandbox.run(Way::Require, &["fixture.Greeter"]).ok();
    let supervisor = pid_of(&sandbox.settled_zygote(), "pid");
    let counts = || {
        [vec![supervisor], children_of(supervisor)]
            .concat()
            .into_iter()
            .map(cpu_and_wakeups)
            .collect::<Vec<_>>()
    };
    eventually("no thread wakes for longer than any VM timer", || {
        let before = counts();
        std::thread::sleep(Duration::from_millis(2500));
        counts() == before
    });
    sandbox.run(Way::Require, &["--idle-timeout", "1", "fixture.Greeter"]).ok();
    eventually("it has exited", || !is_alive(supervisor));
}

#[test]
fn a_zygote_ends_with_its_runtime_directory() {
    let sandbox = Sandbox::default();
    sandbox.run(Way::Require, &["fixture.Greeter"]).ok();
    let supervisor = pid_of(&sandbox.settled_zygote(), "pid");
    let _ = fs::remove_dir_all(sandbox.runtime_dir());
    eventually("it has exited", || !is_alive(supervisor));
}

#[test]
fn status_and_the_log_say_why_a_run_was_not_forked() {
    let sandbox = Sandbox::default();
    let log = |way, options: &[&str], zone: &str| {
        let mut command = sandbox.command(way, &[options, &["fixture.Greeter"]].concat());
        command.env("LAUNCHER_LOG", "info").env("TZ", zone).run().err()
    };
    log(Way::Require, &["-Xmx64m"], "first-secret");
    let first = sandbox.zygotes()[0]["pid"].clone();
    let missed = log(Way::Fork, &["-Xmx65m"], "first-secret");
    assert!(missed.contains(&format!("starting one (zygote {first} differs in VM options)")), "{missed}");
    let missed = log(Way::Require, &["-Xmx64m"], "second-secret");
    assert!(missed.contains(&format!("zygote {first} differs in environment\n")), "{missed}");
    (0..2).for_each(|_| drop(log(Way::Fork, &["-Xrs"], "")));

    let zygotes = sandbox.zygotes();
    let described = zygotes.iter().find(|zygote| zygote["pid"] == first).unwrap();
    assert_eq!(described["differs_in"], serde_json::json!({ "VM options": "-Xmx64m", "environment": "" }));
    let table = sandbox.launcher(&["--status"]).run().ok();
    let squeezed = table.split_whitespace().collect::<Vec<_>>().join(" ");
    for expected in
        ["VM options: -Xmx65m", "2 fixture.Greeter -Xrs:", "1 fixture.Greeter no zygote was running"]
    {
        assert!(squeezed.contains(expected) && !table.contains("secret"), "{expected}: {table}");
    }
    sandbox.stop();
    assert_eq!(sandbox.launcher(&["--status"]).run().ok(), "No zygote is running.\n");
}

#[test]
fn a_foreground_zygote_serves_rebuilds_and_stops() {
    let sandbox = Sandbox::default();
    sandbox.write("classes.txt", "fixture.Preloaded");
    let arguments = ["--preload", "classes.txt", "fixture.Greeter"];
    let foreground = || sandbox.command(Way::Direct, &[&["--zygote"], &arguments[..]].concat());
    let mut zygote = foreground().start();
    assert_eq!(sandbox.settled_zygote()["pid"], zygote.pid());
    foreground().run().fails(1, &["running already"]);
    sandbox.run(Way::Fork, &arguments).ok();
    sandbox.write("classes.txt", "fixture.Preloaded # changed");
    sandbox.run(Way::Require, &arguments).ok();
    let after = sandbox.settled_zygote();
    assert_eq!(
        (&after["pid"], &after["runs"], sandbox.read("boots").lines().count()),
        (&zygote.pid().into(), &2.into(), 2)
    );
    signal(zygote.pid(), SIGTERM);
    assert_eq!(zygote.finish().ok(), "");
    sandbox.run(Way::Direct, &["--zygote", "Absent"]).fails(1, &["Could not find or load main class Absent"]);
    sandbox.run(Way::Direct, &["--zygote", "-XX:+UseZGC", "fixture.Greeter"]).fails(125, &["ZGC"]);
}
