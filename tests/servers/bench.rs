//! The Spring Boot example under `--checkpoint`, against `java -jar`:
//! `cargo bench --bench spring-boot -- [JDK_VERSION]... [--rounds=N] [restore]`.
//! It prints Markdown, and fails if a target is missed.

mod http;
mod postgres;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use harness::{
    Jdk, PATIENCE, Run, Running, Sandbox, Way, all_jdks, children_of, is_alive, kilobytes_of, signal,
};
use nix::sys::signal::Signal::{SIGKILL, SIGTERM};
use postgres::Postgres;

const LEAST_SPEED_UP: f64 = 10.0;
const LEAST_SPEED_UP_OF_RESTORE: f64 = 8.0;
const MOST_MEMORY_SHARE: f64 = 0.5;
const SERVERS: usize = 4;
const REQUESTS_EACH: usize = 200;
/// A pool delays the replacement of a worker that is younger than this.
const STABLE_AGE: Duration = Duration::from_millis(5200);
/// Long enough for every VM to finish compiling, and to give back the memory for that.
const SETTLING_TIME: Duration = Duration::from_secs(16);

struct Example {
    sandbox: Sandbox,
    jar: String,
    database: Postgres,
}

impl Example {
    fn command(&self, way: Way, options: &[&str], address: SocketAddr) -> Command {
        let words = self.sandbox.bare_words(way);
        let mut command = self.sandbox.program(&words[0]);
        command.args(options).arg(format!("-Djava.io.tmpdir={}", self.sandbox.path("").display()));
        command
            .env("SERVER_ADDRESS", address.ip().to_string())
            .env("SERVER_PORT", address.port().to_string());
        command.envs(self.database.settings()).args(["-jar", &self.jar]);
        command
    }

    fn java(&self, address: SocketAddr) -> Running {
        self.command(Way::Java, &[], address).start()
    }

    fn pool(&self, size: usize, address: SocketAddr) -> Running {
        let options =
            ["--workers", &size.to_string(), "--checkpoint", "-Dspring.context.checkpoint=onRefresh"];
        self.command(Way::Direct, &options, address).start()
    }

    /// Milliseconds from starting `java -jar` to its first response.
    fn cold_start(&self) -> f64 {
        let (address, started) = (http::own_address(), Instant::now());
        let _java = self.java(address);
        responder(address);
        started.elapsed().as_secs_f64() * 1e3
    }

    /// Milliseconds from killing the only worker to its replacement's first response. The spare is
    /// killed too, so that the time includes a fork.
    fn restarts(&self, rounds: usize) -> Vec<f64> {
        let address = http::own_address();
        let pool = self.pool(1, address);
        let mut worker = responder(address);
        let restart = |_| {
            std::thread::sleep(STABLE_AGE);
            let is_spare = |pid: &i32| proc_file(*pid, "cmdline").starts_with("launcher: spare");
            let victims: Vec<_> =
                children_of(pool.pid()).into_iter().filter(is_spare).chain([worker]).collect();
            let started = Instant::now();
            victims.iter().for_each(|&pid| signal(pid, SIGKILL));
            while is_alive(worker) {
                std::thread::sleep(Duration::from_millis(1));
            }
            worker = responder(address);
            assert!(!victims.contains(&worker));
            started.elapsed().as_secs_f64() * 1e3
        };
        let times = (0..rounds).map(restart).collect();
        stop(pool);
        times
    }

    /// Prints a row for `--restore`, from its start to its first response. Returns whether it meets its target.
    fn compare_restores(&self, rounds: usize) -> bool {
        let address = http::own_address();
        let options = ["--checkpoint", "--save", "app.image", "-Dspring.context.checkpoint=onRefresh"];
        assert!(self.command(Way::Direct, &options, address).run().status.success());
        let restore = || {
            let started = Instant::now();
            let _server = self.sandbox.launcher(&["--restore", "app.image"]).start();
            responder(address);
            started.elapsed().as_secs_f64() * 1e3
        };
        let (cold, restored) = (0..rounds).map(|_| (self.cold_start(), restore())).unzip();
        let (version, cold, restored) = (self.sandbox.jdk.version, median(cold), median(restored));
        let size = self.sandbox.path("app.image").metadata().unwrap().len() >> 20;
        let times = format!("{cold:.0} ms | {restored:.0} ms | {:.1}", cold / restored);
        println!("| {version} | `--restore` of {size} MiB | {times} | | | |");
        cold / restored >= LEAST_SPEED_UP_OF_RESTORE
    }

    fn memory_of_jvms(&self) -> f64 {
        let start = |_| {
            let address = http::own_address();
            let java = self.java(address);
            exercise(address, 1);
            java
        };
        let jvms: Vec<_> = (0..SERVERS).map(start).collect();
        megabytes(jvms.iter().map(Running::pid))
    }

    /// Counts the launcher, the template and the spare too.
    fn memory_of_pool(&self) -> f64 {
        let address = http::own_address();
        let pool = self.pool(SERVERS, address);
        exercise(address, SERVERS);
        let size = megabytes(children_of(pool.pid()).into_iter().chain([pool.pid()]));
        stop(pool);
        size
    }
}

fn stop(mut pool: Running) {
    signal(pool.pid(), SIGTERM);
    pool.finish();
}

/// The pid in the first response.
fn responder(address: SocketAddr) -> i32 {
    let started = Instant::now();
    loop {
        match http::get(address, "/") {
            Ok(answer) => return answer.rsplit(' ').next().unwrap().parse().unwrap(),
            Err(error) => assert!(started.elapsed() < PATIENCE, "no response: {error}"),
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Sends requests until each of this many processes has answered its share.
fn exercise(address: SocketAddr, processes: usize) {
    let mut answered = HashMap::<i32, usize>::new();
    for _ in 0..100 * REQUESTS_EACH {
        *answered.entry(responder(address)).or_default() += 1;
        if answered.values().filter(|&&count| count >= REQUESTS_EACH).count() == processes {
            return;
        }
    }
    panic!("the requests did not reach every process: {answered:?}");
}

fn proc_file(pid: i32, name: &str) -> String {
    std::fs::read_to_string(format!("/proc/{pid}/{name}")).unwrap_or_default()
}

/// The proportional set size.
fn megabytes(pids: impl Iterator<Item = i32>) -> f64 {
    std::thread::sleep(SETTLING_TIME);
    pids.map(|pid| kilobytes_of(pid, "Pss").unwrap()).sum::<usize>() as f64 / 1024.0
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

/// Prints a row for a restore, one for a pool's first start and one for any later start, when it has learned which classes its
/// workers load. Returns whether the first and the last meet their targets.
fn measure(jdk: &'static Jdk, rounds: usize, only_restores: bool) -> bool {
    let jar = harness::fetch::package("examples/spring-boot").join("greeter.jar").to_str().unwrap().into();
    let example = Example { sandbox: Sandbox::with(jdk), jar, database: Postgres::create() };
    let restores_in_time = example.compare_restores(rounds);
    if only_restores {
        return restores_in_time;
    }
    let (cold, jvms) =
        (median((0..rounds).map(|_| example.cold_start()).collect()), example.memory_of_jvms());
    let row = |start: &str, forked: f64, pool: f64| {
        let (version, speed_up, share) = (jdk.version, cold / forked, pool / jvms);
        let times = format!("{cold:.0} ms | {forked:.0} ms | {speed_up:.1}");
        println!("| {version} | {start} | {times} | {jvms:.0} MB | {pool:.0} MB | {share:.2} |");
        speed_up >= LEAST_SPEED_UP && share <= MOST_MEMORY_SHARE
    };
    let forked = median(example.restarts(rounds));
    std::fs::remove_dir_all(example.sandbox.runtime_dir()).unwrap();
    row("first", forked, example.memory_of_pool());
    row("later", median(example.restarts(rounds)), example.memory_of_pool()) && restores_in_time
}

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let versions: Vec<u32> = words.iter().filter_map(|word| word.parse().ok()).collect();
    let rounds =
        words.iter().find_map(|word| word.strip_prefix("--rounds=")?.parse().ok()).unwrap_or(5).max(1);
    println!(
        "| JDK | start | `java -jar` | worker | times faster | {SERVERS} JVMs | {SERVERS} workers | share |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    // Spring Boot needs JDK 17.
    let is_chosen =
        |jdk: &&Jdk| jdk.version >= 17 && (versions.is_empty() || versions.contains(&jdk.version));
    let only_restores = words.iter().any(|word| word == "restore");
    let missed =
        all_jdks().iter().filter(is_chosen).filter(|jdk| !measure(jdk, rounds, only_restores)).count();
    if missed > 0 {
        println!(
            "\nMissed: a worker {LEAST_SPEED_UP} times faster in at most {MOST_MEMORY_SHARE} of the memory,"
        );
        println!("or a restore {LEAST_SPEED_UP_OF_RESTORE} times faster.");
    }
    if missed > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}
