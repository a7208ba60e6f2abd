//! Signals, `--max-age` and workers that hang.

use std::collections::HashSet;

use harness::{Run, Sandbox, Way, children_of, eventually, is_alive, signal, thorough};
use nix::sys::signal::Signal::{SIGKILL, SIGQUIT, SIGSTOP, SIGTERM, SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2};

use super::http::{get, own_address};
use super::load::Load;
use super::{await_workers, command, first_answer, logged, plain_server, title_of};
use crate::{last_number, pid_of};

#[test]
fn signals_dump_threads_and_change_the_size() {
    let sandbox = Sandbox::default();
    let mut pool = sandbox.command(Way::Direct, &["--workers", "1", "fixture.PoolMember", "wait"]).start();
    let first = last_number(&pool.line());
    signal(pool.pid(), SIGTTIN);
    let line = pool.line();
    assert!(line.starts_with("1 "), "{line}");
    eventually("ps tells the roles apart", || {
        let mut titles: Vec<_> = children_of(pool.pid()).into_iter().map(title_of).collect();
        titles.sort();
        titles
            == ["spare", "template", "worker 0", "worker 1"]
                .map(|role| format!("launcher: {role} for fixture.PoolMember"))
    });

    [SIGUSR1, SIGUSR2, SIGQUIT].into_iter().for_each(|each| signal(pool.pid(), each));
    for _ in 0..2 {
        while !pool.line().contains("fixture.PoolMember.main") {}
    }

    signal(pool.pid(), SIGTTOU);
    assert_eq!(await_workers(&pool, 1), [first]);
    signal(pool.pid(), SIGTTOU);
    logged(&mut pool, "stays at its size");
    signal(pool.pid(), SIGTERM);
    assert_eq!(pool.finish().ok().matches("stopped\n").count(), 2);
}

#[test]
fn max_age_replaces_one_worker_at_a_time() {
    let (sandbox, address) = (Sandbox::default(), own_address());
    sandbox.write("release", "one");
    let words = plain_server(&sandbox, &["--workers", "2", "--max-age", "1"], "blocking", address);
    let mut pool = command(&sandbox, &words).start();
    let first = last_number(&first_answer(address));
    let load = Load::start(address);
    let mut recycled = Vec::new();
    for _ in 0..2 {
        let (begun, ended) = (pool.error_line(), pool.error_line());
        let worker = begun.split(" (").next().unwrap().to_owned();
        assert!(
            begun.contains("--max-age") && ended.starts_with(&worker) && ended.ends_with("is ready"),
            "{begun}\n{ended}"
        );
        recycled.push(worker);
    }
    assert_ne!(recycled[0], recycled[1]);
    eventually("a first worker has gone", || !is_alive(first));
    load.assert_none_lost();
}

#[test]
fn a_worker_that_stops_answering_is_replaced() {
    if !thorough("waiting for a timeout") {
        return;
    }
    let (sandbox, address) = (Sandbox::default(), own_address());
    sandbox.write("release", "one");
    let words = plain_server(&sandbox, &["--workers", "1"], "selector", address);
    let mut pool = command(&sandbox, &words).env("LAUNCHER_WORKER_TIMEOUT", "2").start();
    let stopped = first_answer(address);
    signal(last_number(&stopped), SIGSTOP);
    let stuck = get(address, "/").unwrap();
    logged(&mut pool, "did not answer for 2 seconds");

    get(address, "/hang").unwrap_err();
    let healthy = get(address, "/").unwrap();
    logged(&mut pool, "left connections waiting for 2 seconds");
    assert!(stopped != stuck && stuck != healthy);
    eventually("both have gone", || ![&stopped, &stuck].iter().any(|answer| is_alive(last_number(answer))));
}

#[test]
fn pool_options_are_checked() {
    let sandbox = Sandbox::default();
    for (options, error) in [
        (&["--checkpoint"][..], "--checkpoint goes with --workers"),
        (&["--user", "nobody"], "--user goes with --workers"),
        (&["--workers", "1", "--checkpoint=yes"], "--checkpoint takes no value"),
        (&["--workers", "1", "--max-age", "0"], "--max-age takes a whole number of seconds"),
        (&["--workers", "1", "--ready-timeout=1m"], "--ready-timeout takes a whole number of seconds"),
        (&["--workers", "1", "--user", "root:"], "--user takes USER or USER:GROUP"),
        (&["--workers", "1", "--user", "no such user"], "there is no user \"no such user\""),
        (&["--workers", "1", "--user", "root:no such group"], "there is no group \"no such group\""),
    ] {
        sandbox.run(Way::Direct, &[options, &["fixture.Greeter"]].concat()).fails(1, &[error]);
    }
}

#[test]
fn status_lists_a_pool_for_as_long_as_it_runs() {
    let (sandbox, address) = (Sandbox::default(), own_address());
    sandbox.write("release", "one");
    let mut pool =
        command(&sandbox, &plain_server(&sandbox, &["--workers", "2"], "blocking", address)).start();
    signal(last_number(&first_answer(address)), SIGKILL);
    logged(&mut pool, "is ready");
    let mut listed = Vec::new();
    eventually("the pool is ready", || {
        listed = sandbox.zygotes();
        listed[0]["pool"]["state"] == "ready" && listed[0]["pool"]["restarts"] == 1
    });
    let [status] = &listed[..] else { panic!("{listed:?}") };
    assert_eq!((pid_of(status, "pid"), pid_of(status, "workers")), (pool.pid(), 2));
    assert_eq!(status["pool"]["addresses"][0], address.to_string());
    let workers = status["pool"]["workers"].as_array().unwrap();
    assert!(workers.iter().all(|worker| worker["memory_bytes"].as_u64() > Some(0)), "{status}");
    let pids: HashSet<_> = workers.iter().map(|worker| pid_of(worker, "pid")).collect();
    assert_eq!(pids, await_workers(&pool, 2).into_iter().collect());

    sandbox.launcher(&["--stop"]).run().ok();
    let text = sandbox.launcher(&["--status"]).run().ok();
    let shown = pids.iter().map(i32::to_string).chain([address.to_string(), "fixture.PlainServer".into()]);
    assert!(shown.into_iter().all(|word| text.contains(&word)), "{text}");

    signal(pool.pid(), SIGKILL);
    pool.finish();
    assert!(sandbox.zygotes().is_empty());
}
