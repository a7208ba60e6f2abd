//! `--checkpoint`.

use std::collections::HashSet;

use harness::{Run, Sandbox, Way, each_jdk, eventually, signal};
use nix::sys::signal::Signal::SIGTERM;

#[test]
fn main_starts_once_and_each_worker_returns_from_the_checkpoint() {
    each_jdk(|sandbox| {
        for caller in ["main", "thread"] {
            let output = sandbox
                .run(Way::Direct, &["--workers", "3", "--checkpoint", "fixture.Checkpointed", caller])
                .ok();
            let lines = output.strip_prefix("booted\n").unwrap().lines();
            let (mut workers, random): (Vec<_>, HashSet<_>) =
                lines.map(|line| line.rsplit_once(' ').unwrap()).unzip();
            workers.sort();
            assert_eq!(workers, [0, 1, 2].map(|index| format!("{index} before after true false")));
            assert_eq!(random.len(), 3);
        }
    });
}

#[test]
fn without_the_option_the_call_does_nothing() {
    let output = Sandbox::default().run(Way::Direct, &["fixture.Checkpointed", "main"]).ok();
    assert!(output.starts_with("booted\n-1 false false "), "{output}");
}

#[test]
fn what_prevents_a_checkpoint_is_named() {
    let sandbox = Sandbox::default();
    for (behaviour, words) in [
        ("returns", &["the program ended without asking for a checkpoint", "Zygote.checkpoint"][..]),
        ("throws", &["no database", "main threw an exception or exited before it asked"]),
        ("sleeps", &["did not ask for a checkpoint in 1 seconds (--ready-timeout)"]),
        ("refuses", &["the cache is busy", "at fixture.Checkpointed.refuse("]),
        ("leaks", &["a socket on 127.0.0.1:", ".openSocket(", "journal.txt", ".openLog("]),
    ] {
        let timeout = if behaviour == "sleeps" { "1" } else { "100" };
        let options = ["--workers", "1", "--checkpoint", "--ready-timeout", timeout];
        sandbox
            .run(Way::Direct, &[&options[..], &["fixture.Checkpointed", behaviour]].concat())
            .fails(125, words);
    }
}

#[test]
fn the_next_template_loads_the_classes_that_a_worker_needed_and_runs_no_initializer() {
    each_jdk(|sandbox| {
        let mut command = sandbox
            .command(Way::Direct, &["--workers", "1", "--checkpoint", "fixture.Checkpointed", "learns"]);
        // A worker reports its classes with its heartbeats.
        command.env("LAUNCHER_WORKER_TIMEOUT", "3");
        for expected in [&["initialized in worker 0"][..], &["loaded ahead", "initialized in worker 0"]] {
            let mut pool = command.start();
            expected.iter().for_each(|line| assert_eq!(pool.line(), *line));
            eventually("the class is learned", || {
                let mut files =
                    std::fs::read_dir(sandbox.runtime_dir()).unwrap().flatten().map(|file| file.path());
                let lists_it =
                    |file| std::fs::read_to_string(file).is_ok_and(|text| text.contains("Checkpointed$Late"));
                files.any(|file| file.extension().is_some_and(|kind| kind == "classes") && lists_it(file))
            });
            signal(pool.pid(), SIGTERM);
            assert_eq!(pool.finish().ok(), "");
        }
    });
}

#[test]
fn a_librarys_connections_are_named_once_with_the_code_that_asked_for_them() {
    let ran = Sandbox::default()
        .run(Way::Direct, &["--workers", "1", "--checkpoint", "fixture.Checkpointed", "pools"]);
    let words =
        ["10 connections to 127.0.0.1:", "driver.Driver.", "thread \"filler\"", "Checkpointed.fillPool("];
    ran.fails(125, &[&words[..], &["empty a connection pool", "Zygote.beforeFreeze"]].concat());
    assert!(ran.err().lines().count() < 15, "{ran:?}");
}

#[test]
fn the_owner_of_a_descriptor_that_the_jdk_keeps_as_a_number_is_named() {
    each_jdk(|sandbox| {
        let ran =
            sandbox.run(Way::Direct, &["--workers", "1", "--checkpoint", "fixture.Checkpointed", "watches"]);
        ran.fails(125, &["a WatchService", "Checkpointed.watchFiles("]);
        assert!(!ran.err().contains("native code"), "{ran:?}");
        assert_eq!(ran.err().contains("Selector.open("), sandbox.jdk.version == 11, "{ran:?}");
    });
}
