//! `--workers`.

use std::collections::{BTreeMap, HashSet};
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use harness::{
    PATIENCE, Run, Running, Sandbox, Way, available, children_of, classes, each_jdk, eventually, is_alive,
    signal, state_of,
};
use nix::sys::signal::Signal::{SIGHUP, SIGINT, SIGKILL, SIGTERM};

use crate::last_number;

fn pool(sandbox: &Sandbox, size: &str, behaviour: &str) -> std::process::Command {
    sandbox.command(Way::Direct, &["--workers", size, "fixture.PoolMember", behaviour])
}

/// The pid of each index, from the next lines.
fn members(pool: &mut Running, count: usize) -> BTreeMap<i32, i32> {
    let member = |line: String| (last_number(line.split(' ').next().unwrap()), last_number(&line));
    std::iter::repeat_with(|| pool.line()).filter(|line| line != "stopped").take(count).map(member).collect()
}

#[test]
fn the_pool_ends_when_every_worker_is_done() {
    each_jdk(|sandbox| {
        sandbox.write("classes.txt", "fixture.Preloaded");
        let output = sandbox
            .run(Way::Direct, &["--workers", "5", "--preload", "classes.txt", "fixture.PoolMember", "once"])
            .ok();
        let mut indexes: Vec<_> = output.lines().filter_map(|line| Some(line.split_once(' ')?.0)).collect();
        indexes.sort();
        assert_eq!((indexes, sandbox.read("boots")), (vec!["0", "1", "2", "3", "4"], "boot\n".into()));
    });
}

#[test]
fn a_crashed_worker_is_replaced_and_a_stop_is_graceful() {
    let sandbox = Sandbox::default();
    for stop in [SIGTERM, SIGINT] {
        let mut pool = pool(&sandbox, "3", "wait").start();
        let first = members(&mut pool, 3);
        signal(first[&1], SIGKILL);
        assert_ne!(members(&mut pool, 1)[&1], first[&1]);
        let family = children_of(pool.pid());
        signal(pool.pid(), stop);
        let ran = pool.finish();
        assert_eq!(ran.ok(), "stopped\n".repeat(3));
        assert!(ran.err().contains("worker 1 (pid") && ran.err().contains("killed by signal 9"), "{ran:?}");
        eventually("all have gone", || !family.iter().any(|&pid| is_alive(pid)));
    }
}

#[test]
fn a_crash_loop_backs_off() {
    let sandbox = Sandbox::default();
    let mut pool = pool(&sandbox, "1", "wait").start();
    let mut worker = members(&mut pool, 1)[&0];
    // Each pause is checked alone, because the time that forks take could add up to their sum.
    for least_pause in [0, 100, 200, 400, 800, 1600].map(Duration::from_millis) {
        let crashed = Instant::now();
        signal(worker, SIGKILL);
        worker = members(&mut pool, 1)[&0];
        let pause = crashed.elapsed();
        assert!(pause >= least_pause, "replaced after {pause:?}, without waiting {least_pause:?}");
    }
}

#[test]
fn no_worker_outlasts_the_deadline_or_the_launcher() {
    let sandbox = Sandbox::default();
    for (fault, status) in [(SIGTERM, Some(1)), (SIGKILL, None)] {
        let mut pool = pool(&sandbox, "2", "stubborn").env("LAUNCHER_STOP_TIMEOUT", "1").start();
        members(&mut pool, 2);
        let family = children_of(pool.pid());
        signal(pool.pid(), fault);
        assert_eq!(pool.finish().status.code(), status);
        eventually("all have gone", || !family.iter().any(|&pid| is_alive(pid)));
    }
}

#[test]
fn a_pool_that_cannot_start_says_why() {
    let sandbox = Sandbox::default();
    sandbox
        .run(Way::Direct, &["--workers", "2", "Absent"])
        .fails(1, &["Could not find or load main class Absent"]);
    sandbox.write("classes.txt", "fixture.Preloaded");
    let undeclared = ["--workers", "2", "--preload", "classes.txt", "-Dhold=socket", "fixture.Greeter"];
    sandbox.run(Way::Direct, &undeclared).fails(125, &["share socket:"]);
}

#[test]
fn a_reload_whose_workers_crash_keeps_the_old_ones() {
    let sandbox = Sandbox::default();
    let mut pool = pool(&sandbox, "2", "wait").start();
    let old = members(&mut pool, 2);
    sandbox.write("crash", "");
    signal(pool.pid(), SIGHUP);
    assert!(pool.error_line().contains("the reload failed"));
    assert!(old.values().all(|&pid| is_alive(pid)));
}

#[test]
fn as_pid_1_it_reaps_orphans_and_obeys_term() {
    let sandbox = Sandbox::default();
    let unshare = || {
        let mut unshare = sandbox.program("unshare");
        unshare.args(["-r", "--pid", "--fork", "--kill-child", "--mount-proc"]);
        unshare
    };
    if available("pid namespaces", unshare().arg("true").run().status.success()) {
        let mut pool = unshare()
            .args(sandbox.words(Way::Direct, &["--workers", "2", "fixture.PoolMember", "orphan"]))
            .start();
        members(&mut pool, 2);
        let init = children_of(pool.pid())[0];
        // The template, one spare and two workers.
        eventually("the orphans are reaped", || children_of(init).len() == 4);
        assert!(children_of(init).iter().all(|&child| state_of(child) != Some('Z')));
        signal(init, SIGTERM);
        assert_eq!(pool.finish().ok(), "stopped\nstopped\n");
    }
}

fn get(port: u16) -> std::io::Result<String> {
    let mut connection = TcpStream::connect(("127.0.0.1", port))?;
    connection.set_read_timeout(Some(PATIENCE))?;
    connection.write_all(b"GET / HTTP/1.1\r\n\r\n")?;
    let mut response = String::new();
    connection.read_to_string(&mut response)?;
    Ok(response.split_once("\r\n\r\n").ok_or(ErrorKind::UnexpectedEof)?.1.trim().into())
}

#[test]
fn the_http_server_refuses_nothing_while_workers_are_killed_and_reloaded() {
    const MOST_REQUESTS: usize = 20_000;
    let other = Sandbox::default();
    let source =
        std::fs::read_to_string(harness::repository().join("examples/http-server/HttpServer.java")).unwrap();
    other.compile(
        "new",
        &["-cp", &format!("{}/api.jar", classes())],
        &[("HttpServer.java", &source.replace("Hello from", "Howdy from"))],
    );
    other.jar("new.jar", "", &["-C", "new", "."]);
    each_jdk(|sandbox| {
        sandbox.write("lib/.keep", "");
        sandbox.write("classes.txt", "HttpServer");
        let class_path = format!("lib/*:{}", classes());
        let mut pool = sandbox
            .command(
                Way::Direct,
                &["--workers", "3", "--preload", "classes.txt", "-Dport=0", "-cp", &class_path, "HttpServer"],
            )
            .start();
        let port = last_number(&pool.line()) as u16;
        let (finished, answers, errors) =
            (AtomicBool::new(false), Mutex::new(HashSet::new()), Mutex::new(Vec::new()));
        let pids = |greeting: &str| -> Vec<i32> {
            answers
                .lock()
                .unwrap()
                .iter()
                .filter(|answer: &&String| answer.starts_with(greeting))
                .map(|answer| last_number(answer))
                .collect()
        };
        std::thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    for _ in (0..MOST_REQUESTS).take_while(|_| !finished.load(Ordering::Relaxed)) {
                        match get(port) {
                            Ok(answer) => drop(answers.lock().unwrap().insert(answer)),
                            Err(error) => errors.lock().unwrap().push(error.kind()),
                        }
                        std::thread::sleep(Duration::from_millis(2));
                    }
                });
            }
            eventually("every worker has answered", || pids("Hello").len() == 3);
            signal(pids("Hello")[0], SIGKILL);
            assert!(pool.error_line().contains("replacing it"));
            assert!(pool.error_line().contains("is ready"));
            eventually("the replacement has answered", || pids("Hello").len() == 4);

            sandbox.write("classes.txt", "two names");
            signal(pool.pid(), SIGHUP);
            assert!(pool.error_line().contains("the reload failed"));

            sandbox.write("classes.txt", "HttpServer");
            std::fs::copy(other.path("new.jar"), sandbox.path("lib/new.jar")).unwrap();
            signal(pool.pid(), SIGHUP);
            assert_eq!(pool.line(), format!("listening on port {port}"));
            eventually("new workers took over", || {
                pids("Howdy").len() == 3 && !pids("Hello").into_iter().any(is_alive)
            });
            finished.store(true, Ordering::Relaxed);
        });
        let errors = errors.into_inner().unwrap();
        assert!(
            errors.len() <= 1 && !errors.contains(&ErrorKind::ConnectionRefused),
            "only the kill may cut one off: {errors:?}"
        );
        signal(pool.pid(), SIGTERM);
        pool.finish().ok();
    });
}
