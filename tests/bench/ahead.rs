//! The benchmark of programs that have no recipe, after `--activate` alone:
//! `cargo bench --bench ahead -- [apps | tools | long-runs | NAME]... [17] [25] [--rounds=N]`.
//! A name is that of an application, a layout, a tool or a long run. It prints Markdown, and fails if a target is missed.
#![allow(dead_code, reason = "it shares modules with the other benchmarks, and uses only a part of them")]

#[path = "ahead/applications.rs"]
mod applications;
#[path = "ahead/edit_loop.rs"]
mod edit_loop;
#[path = "../servers/http.rs"]
mod http;
#[path = "ahead/long_runs.rs"]
mod long_runs;
#[path = "ahead/processor_time.rs"]
mod processor_time;
mod report;
#[path = "ahead/server.rs"]
mod server;
mod timing;
#[path = "ahead/untrained.rs"]
mod untrained;
#[path = "ahead/watch.rs"]
mod watch;

use std::process::ExitCode;

use harness::all_jdks;
use report::Report;

/// What the command line asks for.
pub struct Choice {
    names: Vec<String>,
    versions: Vec<u32>,
    pub rounds: usize,
}

impl Choice {
    fn from_arguments() -> Self {
        let mut choice = Self { names: Vec::new(), versions: Vec::new(), rounds: 3 };
        for word in std::env::args().skip(1) {
            if let Some(rounds) = word.strip_prefix("--rounds=") {
                choice.rounds = rounds.parse().ok().filter(|&it| it > 0).expect("--rounds takes 1 or more");
            } else if let Ok(version) = word.parse() {
                choice.versions.push(version);
            } else if !word.starts_with('-') {
                choice.names.push(word);
            }
        }
        if choice.versions.is_empty() {
            choice.versions = vec![17, 25];
        }
        choice
    }

    pub fn is_named(&self, word: &str) -> bool {
        self.names.iter().any(|name| name == word)
    }

    pub fn includes(&self, part: &str, name: &str) -> bool {
        self.names.is_empty() || self.is_named(part) || self.is_named(name)
    }
}

fn main() -> ExitCode {
    let (choice, mut report) = (Choice::from_arguments(), Report::default());
    let known =
        [vec!["apps", "tools", "long-runs"], edit_loop::names(), untrained::names(), long_runs::names()]
            .concat();
    if let Some(name) = choice.names.iter().find(|name| !known.contains(&name.as_str())) {
        eprintln!("There is no benchmark called {name}. Choose from: {}", known.join(" "));
        return ExitCode::FAILURE;
    }
    for &version in &choice.versions {
        let jdk = all_jdks().iter().find(|jdk| jdk.version == version);
        let jdk = jdk.unwrap_or_else(|| panic!("there is no JDK {version}; add one to LAUNCHER_TEST_JDKS"));
        report.jdk = version;
        edit_loop::run(jdk, &choice, &mut report);
        untrained::run(jdk, &choice, &mut report);
        long_runs::run(jdk, &choice, &mut report);
    }
    report.print();
    if report.all_met() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
