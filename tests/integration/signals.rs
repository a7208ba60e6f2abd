//! Signals between the caller and the program.

use std::os::unix::process::ExitStatusExt;

use harness::{Run, Running, Sandbox, each_jdk, eventually, is_alive, signal};
use nix::sys::signal::Signal::{self, *};

use crate::{UNCHECKED, last_number, probes};

/// Returns the run and the pid that Java sees.
fn waiting(sandbox: &Sandbox, probe: &[String], script: &str) -> (Running, i32) {
    let mut run = sandbox.script(script, probe).start();
    let pid = last_number(&run.line());
    (run, pid)
}

fn each_probe(test: impl Fn(&Sandbox, &[String])) {
    each_jdk(|sandbox| probes(sandbox, &[]).iter().for_each(|probe| test(sandbox, probe)));
}

#[test]
fn signals_reach_the_program() {
    each_probe(|sandbox, probe| {
        for sent in [SIGINT, SIGTERM, SIGHUP] {
            let (mut run, _) = waiting(sandbox, probe, "exec env --default-signal \"$@\" wait");
            signal(run.pid(), sent);
            let ran = run.finish();
            assert_eq!(
                (ran.out(), ran.status.code()),
                ("hook\n".into(), Some(128 + sent as i32)),
                "{probe:?}"
            );
        }
        let (mut run, _) = waiting(sandbox, probe, &format!("trap '' HUP; exec {UNCHECKED} wait"));
        [SIGHUP, SIGWINCH].into_iter().for_each(|sent| signal(run.pid(), sent));
        while run.line() != "resized" {}
        signal(run.pid(), SIGQUIT);
        while !run.line().contains("fixture.Probe.main") {}
        signal(run.pid(), SIGTERM);
        assert_eq!(run.finish().status.code(), Some(143));
    });
}

#[test]
fn only_a_signal_to_the_group_reaches_child_processes() {
    each_probe(|sandbox, probe| {
        for (sign, ended) in [(-1, true), (1, false)] {
            let (mut run, _) = waiting(sandbox, probe, "exec \"$@\" wait child");
            signal(sign * run.pid(), SIGTERM);
            assert_eq!(run.finish().out(), format!("hook child ended {ended}\n"), "{probe:?}");
        }
    });
}

#[test]
fn caller_and_worker_die_together() {
    each_probe(|sandbox, probe| {
        for fatal in [SIGKILL, SIGUSR1] {
            let (mut run, worker) = waiting(sandbox, probe, "exec \"$@\" wait");
            signal(worker, fatal);
            assert_eq!(run.finish().status.signal().map(Signal::try_from), Some(Ok(fatal)));
        }
        let (run, worker) = waiting(sandbox, probe, "exec \"$@\" wait");
        signal(worker, SIGSTOP);
        signal(run.pid(), SIGKILL);
        eventually("the worker is dead", || !is_alive(worker));
    });
}
