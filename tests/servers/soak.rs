//! The Spring Boot example under load, through reloads, killed workers and log rotations.

mod http;
mod postgres;

use std::collections::{HashMap, HashSet};
use std::fs;
use std::io::{Error, ErrorKind};
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use harness::{Run, Running, Sandbox, children_of, eventually, fetch, is_alive, repository, signal};
use nix::sys::signal::Signal::{SIGKILL, SIGTERM};
use postgres::Postgres;

use crate::alongside;

const WORKERS: usize = 2;
const CLIENTS: usize = 3;
const PAUSE: Duration = Duration::from_millis(20);
const LOG: &str = "logs/greeter.log";

struct Failure {
    sent: Instant,
    ended: Instant,
    error: Error,
}

#[derive(Default)]
struct Traffic {
    answers: Mutex<Vec<String>>,
    failures: Mutex<Vec<Failure>>,
}

impl Traffic {
    /// Each request has a new connection.
    fn request(&self, address: SocketAddr) {
        let sent = Instant::now();
        match http::get(address, "/") {
            Ok(answer) => self.answers.lock().unwrap().push(answer),
            Err(error) => self.failures.lock().unwrap().push(Failure { sent, ended: Instant::now(), error }),
        }
        std::thread::sleep(PAUSE);
    }
}

pub fn run(rounds: usize) {
    let (sandbox, database, address) = (Sandbox::default(), Postgres::create(), http::own_address());
    let mut pool = start(&sandbox, &database, address);
    let (traffic, mut kills) = (Traffic::default(), Vec::new());
    with_clients(CLIENTS, &|| traffic.request(address), &mut || {
        for round in 0..rounds {
            rotate_and_reload(&sandbox, &pool);
            // Without a reload, only the workers that start from now on write to the new file.
            fs::rename(sandbox.path(LOG), sandbox.path(&format!("logs/renamed-{round}"))).unwrap();
            for worker in workers(&pool) {
                let before = Instant::now();
                signal(worker, SIGKILL);
                eventually("the worker is dead", || !is_alive(worker));
                kills.push((before, Instant::now()));
                workers(&pool);
            }
            await_lines_of_all_workers(&sandbox, &pool);
        }
    });
    signal(pool.pid(), SIGTERM);
    pool.finish().ok();

    // A killed worker takes with it the requests that it had accepted. No other may fail.
    let failures = traffic.failures.into_inner().unwrap();
    for Failure { sent, ended, error } in &failures {
        let met_kill = kills.iter().any(|(before, after)| sent <= after && before <= ended);
        let was_cut_off = matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset);
        assert!(met_kill && was_cut_off, "a connection was lost: {error}");
    }
    assert!(failures.len() <= kills.len() * CLIENTS);

    let logs = sandbox.script("zcat --force logs/*", &[]).run().ok();
    let mut logged = HashMap::<&str, usize>::new();
    for line in logs.lines() {
        let (_, message) = line.split_once(" example.Greeter: ").unwrap_or_else(|| panic!("torn: {line}"));
        *logged.entry(message).or_default() += 1;
    }
    let answers = traffic.answers.into_inner().unwrap();
    for answer in &answers {
        assert_eq!(logged.get(&answer[..]), Some(&1), "{answer}");
    }
    println!(
        "pool: {} answers, each logged once, across {rounds} reloads, {} rotations and {} kills; {} requests died with their worker",
        answers.len(),
        2 * rounds,
        kills.len(),
        failures.len()
    );
}

fn with_clients(count: usize, client: &(dyn Fn() + Sync), body: &mut dyn FnMut()) {
    if count == 0 { body() } else { alongside(client, || with_clients(count - 1, client, body)) }
}

fn start(sandbox: &Sandbox, database: &Postgres, address: SocketAddr) -> Running {
    let jar = fetch::package("examples/spring-boot").join("greeter.jar");
    let mut launcher = sandbox.launcher(&["--workers", &WORKERS.to_string(), "--ready-timeout", "110"]);
    launcher.args(["--checkpoint", "-Dspring.context.checkpoint=onRefresh"]);
    launcher.arg(format!("-Djava.io.tmpdir={}", sandbox.path("").display())).arg("-jar").arg(jar);
    launcher.env("SERVER_ADDRESS", address.ip().to_string()).env("SERVER_PORT", address.port().to_string());
    let pool = launcher.env("LOGS_DIRECTORY", sandbox.path("logs")).envs(database.settings()).start();
    let mut answered = HashSet::new();
    eventually("every worker answers", || {
        answered.extend(
            http::get(address, "/").iter().flat_map(|text| text.rsplit(' ').next()).map(String::from),
        );
        answered.len() == WORKERS
    });
    pool
}

/// Runs logrotate with the example's own rules.
fn rotate_and_reload(sandbox: &Sandbox, pool: &Running) {
    let rules = fs::read_to_string(repository().join("examples/spring-boot/greeter.logrotate")).unwrap();
    let rules = rules
        .replace("/var/log/greeter/greeter.log", sandbox.path(LOG).to_str().unwrap())
        .replace("systemctl reload greeter", &format!("kill -HUP {}", pool.pid()))
        .replace("rotate 14", "rotate 1000");
    let old = workers(pool);
    let mut logrotate = sandbox.program("logrotate");
    logrotate.args(["--force", "--state", "rotations"]).arg(sandbox.write("rules", rules)).run().ok();
    eventually("the old workers have gone", || !old.iter().any(|&pid| is_alive(pid)));
    await_lines_of_all_workers(sandbox, pool);
}

fn await_lines_of_all_workers(sandbox: &Sandbox, pool: &Running) {
    for worker in workers(pool) {
        let line_end = format!("from pid {worker}\n");
        eventually("a new worker writes to the file with the log's name", || {
            sandbox.read(LOG).contains(&line_end)
        });
    }
}

/// Waits until the pool is complete.
fn workers(pool: &Running) -> Vec<i32> {
    let is_worker = |pid: &i32| {
        fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|title| title.starts_with(b"launcher: worker"))
    };
    let mut workers = Vec::new();
    eventually("the pool has all its workers", || {
        workers = children_of(pool.pid()).into_iter().filter(is_worker).collect();
        workers.len() == WORKERS
    });
    workers
}
