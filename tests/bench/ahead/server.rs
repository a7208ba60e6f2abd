//! Times one run of a server, from before the spawn until its first answer.

use std::fs;
use std::time::{Duration, Instant};

use harness::{Installation, PATIENCE, Run, children_of, is_alive, signal};
use nix::sys::signal::Signal::SIGTERM;

use crate::timing::PAUSE;
use crate::{http, processor_time};

/// A refused connection costs little, so this takes next to nothing from the server that is starting.
const POLL: Duration = Duration::from_millis(5);

pub struct Served {
    pub millis: f64,
    pub answer: String,
    /// The processor time of the spawned process until the answer. Under `java` that is the JVM's.
    pub start_seconds: f64,
    /// The processor time of the run's worker until it ended, or zero if the run was not forked.
    pub worker_seconds: f64,
}

/// The worker is the supervisor's child that writes to the same standard error as the client, which gives up its output.
fn worker_of(client: i32, supervisors: &[i32]) -> Option<i32> {
    let output = |pid: i32| fs::read_link(format!("/proc/{pid}/fd/2")).ok();
    let pipe = output(client)?;
    supervisors.iter().flat_map(|&pid| children_of(pid)).find(|&pid| output(pid).as_ref() == Some(&pipe))
}

/// Returns the last reading before the process was reaped.
fn seconds_at_end(pid: i32) -> f64 {
    let (started, mut last) = (Instant::now(), 0.0);
    while let Some(seconds) = processor_time::of_process(pid) {
        assert!(started.elapsed() < PATIENCE, "the worker {pid} does not end");
        last = seconds;
        std::thread::sleep(POLL);
    }
    last
}

/// Runs `java ARGUMENTS HOST PORT`, through the launcher if it is given the supervisors that may serve the run.
pub fn serve(installation: &Installation, arguments: &str, supervisors: Option<&[i32]>) -> Served {
    let address = http::own_address();
    let script = format!("exec java {arguments} {} {}", address.ip(), address.port());
    let mut command = installation.script(supervisors.is_some(), "app", &script);
    std::thread::sleep(PAUSE);
    let started = Instant::now();
    let mut server = command.start();
    let answer = loop {
        match http::get(address, "/report") {
            Ok(answer) => break answer,
            Err(_) if !is_alive(server.pid()) => panic!("{script} ended: {:?}", server.finish()),
            Err(error) => assert!(started.elapsed() < PATIENCE, "{script} does not answer: {error}"),
        }
        std::thread::sleep(POLL);
    };
    let millis = started.elapsed().as_secs_f64() * 1000.0;
    let start_seconds = processor_time::of_process(server.pid()).expect("the server has not been reaped");
    let worker = worker_of(server.pid(), supervisors.unwrap_or_default());
    signal(server.pid(), SIGTERM);
    let worker_seconds = worker.map_or(0.0, seconds_at_end);
    server.finish();
    Served { millis, answer, start_seconds, worker_seconds }
}
