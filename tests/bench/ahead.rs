//! The benchmark of programs that have no recipe, after `--activate` alone:
//! `cargo bench --bench ahead -- [apps | tools | long-runs | NAME]... [17] [25] [--rounds=N]`.
//! A name is that of an application, a layout, a tool or a long run. It prints Markdown, and fails if a target is missed.
#![allow(dead_code, reason = "it shares modules with the other benchmarks, and uses only a part of them")]

#[path = "ahead/applications.rs"]
mod applications;
mod choice;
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
mod zygotes;

use std::process::ExitCode;

use choice::Choice;
use report::Report;

fn main() -> ExitCode {
    let known =
        [vec!["apps", "tools", "long-runs"], edit_loop::names(), untrained::names(), long_runs::names()];
    let (choice, mut report) = (Choice::from_arguments(&known.concat()), Report::default());
    for jdk in choice.jdks() {
        report.jdk = jdk.version;
        edit_loop::run(jdk, &choice, &mut report);
        untrained::run(jdk, &choice, &mut report);
        long_runs::run(jdk, &choice, &mut report);
    }
    report.print();
    if report.all_met() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
