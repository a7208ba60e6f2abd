//! The benchmark of tests under Maven and Gradle, after `--activate` alone:
//! `cargo bench --bench test-jvms -- [maven | gradle | suite]... [PROJECT]... [17] [25] [--rounds=N] [--mvnd=PATH]`.
//! It prints Markdown, and fails if a target is missed. `docs/benchmarks.md` has the method.
#![allow(dead_code, reason = "it shares modules with the other benchmarks, and uses only a part of them")]

mod choice;
#[path = "test_jvms/edit_loop.rs"]
mod edit_loop;
mod report;
#[path = "test_jvms/results.rs"]
mod results;
mod timing;
#[path = "test_jvms/whole_suite.rs"]
mod whole_suite;
#[path = "test_jvms/workspace.rs"]
mod workspace;
mod zygotes;

use std::path::PathBuf;
use std::process::ExitCode;

use choice::Choice;
use report::Report;
use workspace::BuildTool;

const PARTS: [&str; 3] = ["maven", "gradle", "suite"];
const PROJECTS: [&str; 3] = ["spring", "micronaut", "dropwizard"];

fn main() -> ExitCode {
    let (choice, mut report) = (Choice::from_arguments(&[PARTS, PROJECTS].concat()), Report::default());
    let mvnd = std::env::args().find_map(|word| word.strip_prefix("--mvnd=").map(PathBuf::from));
    for jdk in choice.jdks() {
        report.jdk = jdk.version;
        let mut edit_and_test = |tool: BuildTool| {
            edit_loop::run(&tool, &choice.among(&PROJECTS), jdk, choice.rounds, &mut report);
        };
        let parts = choice.among(&PARTS);
        if parts.contains(&"maven") {
            edit_and_test(BuildTool::Maven { mvnd: mvnd.clone() });
        }
        if parts.contains(&"gradle") {
            edit_and_test(BuildTool::Gradle);
        }
        if parts.contains(&"suite") {
            whole_suite::run(jdk, &mut report);
        }
    }
    report.print();
    if report.all_met() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
