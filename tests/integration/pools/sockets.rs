//! Shared ports, readiness and reloads.

use std::net::TcpListener;

use harness::{Run, Sandbox, each_jdk, eventually, is_alive, signal, thorough};
use nix::sys::signal::Signal::{SIGHUP, SIGKILL, SIGTERM};

use super::http::own_address;
use super::load::Load;
use super::{await_workers, command, deploy, first_answer, logged, plain_server};
use crate::last_number;

#[test]
fn a_server_with_its_own_port_loses_nothing_to_a_reload_and_refuses_nothing_in_a_crash() {
    let run = |sandbox: &Sandbox, style: &str, options: &[&str]| {
        sandbox.write("v1/release", "one");
        sandbox.write("v2/release", "two");
        deploy(sandbox, "v1");
        let address = own_address();
        let words = plain_server(sandbox, &[&["--workers", "2"], options].concat(), style, address);
        let current = sandbox.path("current");
        let mut pool = command(sandbox, &words).current_dir(&current).env("PWD", &current).start();
        first_answer(address);
        let load = Load::start(address);
        let old = load.await_answers("one", 2);

        deploy(sandbox, "v2");
        std::fs::remove_dir_all(sandbox.path("v1")).unwrap();
        signal(pool.pid(), SIGHUP);
        logged(&mut pool, "reloaded");
        eventually("the old workers have gone", || !old.iter().any(|answer| is_alive(last_number(answer))));
        let new = load.await_answers("two", 2);
        load.assert_none_lost();

        // Replacements belong to the release that is running, wherever the link leads by now.
        deploy(sandbox, "v1");
        new.iter().for_each(|answer| signal(last_number(answer), SIGKILL));
        logged(&mut pool, "is ready");
        logged(&mut pool, "is ready");
        load.await_answers("two", 2);
        load.assert_none_refused(2);
        drop(load);
        signal(pool.pid(), SIGTERM);
        pool.finish().ok();
        TcpListener::bind(address).expect("the port is free again");
    };
    each_jdk(|sandbox| {
        run(sandbox, "blocking", &[]);
        run(sandbox, "selector", &[]);
    });
    // Here the port is bound in the template, and each worker needs its own copy of the selector.
    run(&Sandbox::default(), "selector", &["--checkpoint"]);
}

#[test]
fn a_release_that_does_not_get_ready_leaves_the_old_workers_serving() {
    if !thorough("waiting for a timeout") {
        return;
    }
    let (sandbox, address) = (Sandbox::default(), own_address());
    sandbox.write("release", "one");
    let words = plain_server(&sandbox, &["--workers", "1", "--ready-timeout", "3"], "blocking", address);
    let mut pool = command(&sandbox, &words).start();
    let old = first_answer(address);
    let load = Load::start(address);
    let missed = format!("did not accept on {address} within 3 seconds (--ready-timeout)");
    for (release, reason) in [("never binds", &*missed), ("quits", "exited before it was ready")] {
        sandbox.write("release", release);
        signal(pool.pid(), SIGHUP);
        let line = logged(&mut pool, "the reload failed, so the old workers stay");
        assert!(line.contains(reason), "{line}");
        assert_eq!(await_workers(&pool, 1), [last_number(&old)]);
        load.await_answers(&old, 1);
    }
    load.assert_none_lost();
    drop(load);

    sandbox.write("release", "announces");
    signal(pool.pid(), SIGHUP);
    assert!(logged(&mut pool, "reload").contains("reloaded"));
    eventually("the port that nobody uses is free", || TcpListener::bind(address).is_ok());
}

#[test]
fn a_port_that_another_process_holds_is_the_programs_own_error() {
    let (sandbox, address) = (Sandbox::default(), own_address());
    let _holder = TcpListener::bind(address).unwrap();
    sandbox.write("release", "one");
    let mut pool =
        command(&sandbox, &plain_server(&sandbox, &["--workers", "1"], "blocking", address)).start();
    let line = pool.error_line();
    assert!(line.contains("java.net.BindException: Address already in use"), "{line}");
}
