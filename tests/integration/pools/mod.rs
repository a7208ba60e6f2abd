//! Pools of servers that know nothing of the launcher, and what an operator does with them.

mod aging;
mod checkpoint;
#[path = "../../servers/http.rs"]
mod http;
mod load;
mod operation;
#[path = "../../servers/postgres.rs"]
mod postgres;
mod real_servers;
mod sockets;
mod systemd;
mod user;

use std::net::SocketAddr;

use harness::{Running, Sandbox, Way, children_of, eventually};

/// The words that start a pool of `fixture.PlainServer`.
fn plain_server(sandbox: &Sandbox, options: &[&str], style: &str, address: SocketAddr) -> Vec<String> {
    let (host, port) = (address.ip().to_string(), address.port().to_string());
    sandbox.words(Way::Direct, &[options, &["fixture.PlainServer", style, &host, &port]].concat())
}

fn command(sandbox: &Sandbox, words: &[String]) -> std::process::Command {
    let mut command = sandbox.program(&words[0]);
    command.args(&words[1..]);
    command
}

/// Points the link `current` at a release.
fn deploy(sandbox: &Sandbox, release: &str) {
    std::os::unix::fs::symlink(release, sandbox.path("next")).unwrap();
    std::fs::rename(sandbox.path("next"), sandbox.path("current")).unwrap();
}

/// Skips the log up to the next line that has these words.
#[track_caller]
fn logged(pool: &mut Running, words: &str) -> String {
    loop {
        let line = pool.error_line();
        eprintln!("{line}");
        // A worker may be in the middle of a line of its own.
        if line.split_once("launcher: ").is_some_and(|(_, news)| news.contains(words)) {
            return line;
        }
    }
}

/// What `ps` shows.
fn title_of(pid: i32) -> String {
    std::fs::read_to_string(format!("/proc/{pid}/cmdline"))
        .unwrap_or_default()
        .replace('\0', " ")
        .trim()
        .into()
}

fn workers_of(pool: &Running) -> Vec<i32> {
    children_of(pool.pid()).into_iter().filter(|&pid| title_of(pid).starts_with("launcher: worker")).collect()
}

/// Waits until the pool has just this many workers.
#[track_caller]
fn await_workers(pool: &Running, count: usize) -> Vec<i32> {
    let mut workers = Vec::new();
    eventually(&format!("the pool has {count} workers"), || {
        workers = workers_of(pool);
        workers.len() == count
    });
    workers
}

/// The first answer of a server that may still be starting.
#[track_caller]
fn first_answer(address: SocketAddr) -> String {
    let mut answer = None;
    eventually("the server answers", || {
        answer = http::get(address, "/").ok();
        answer.is_some()
    });
    answer.unwrap()
}
