//! `--checkpoint`.

use std::collections::HashSet;

use harness::{Sandbox, Way, each_jdk};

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
        ("throws", &["no database", "main threw an exception before it asked"]),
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
