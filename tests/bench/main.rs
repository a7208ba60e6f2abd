//! The benchmark: `cargo bench --bench speed -- [SECTION | JDK_VERSION | --chart=FILE]...`.
//! It prints Markdown, and fails if a target is missed. `docs/benchmarks.md` has the method.

mod bursts;
mod chart;
mod contenders;
mod costs;
mod everyday;
mod memory;
mod programs;
#[allow(dead_code, reason = "the other benchmarks use the rest of it")]
mod report;
mod timing;
mod wrappers;

use std::process::ExitCode;

use harness::{Jdk, all_jdks};
use report::Report;

type Section = fn(&'static Jdk, &mut Report);

const SECTIONS: [(&str, Section); 16] = [
    ("hello", programs::hello),
    ("clojure", programs::clojure),
    ("javac", programs::javac),
    ("checkstyle", programs::checkstyle),
    ("ecj", programs::ecj),
    ("wrappers", wrappers::plain_fork),
    ("overhead", costs::overhead),
    ("floor", costs::floor),
    ("rate", bursts::hello),
    ("callers", bursts::eight_callers),
    ("heap", bursts::large_heap),
    ("cpu", costs::cpu_bound),
    ("growth", costs::growth),
    ("rotation", everyday::rotation),
    ("one-offs", everyday::one_offs),
    ("memory", memory::pools),
];

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let versions: Vec<u32> = words.iter().filter_map(|word| word.parse().ok()).collect();
    let is_named = |name: &str| words.iter().any(|word| word == name);
    let runs_all = !SECTIONS.iter().any(|(name, _)| is_named(name));
    let mut report = Report::default();
    for jdk in all_jdks().iter().filter(|jdk| jdk.has_module("jdk.compiler")) {
        for (name, section) in SECTIONS {
            if (versions.is_empty() || versions.contains(&jdk.version)) && (runs_all || is_named(name)) {
                eprintln!("measuring {name} on JDK {}", jdk.version);
                report.jdk = jdk.version;
                section(jdk, &mut report);
            }
        }
    }
    report.print();
    if let Some(file) = words.iter().find_map(|word| word.strip_prefix("--chart=")) {
        std::fs::write(harness::repository().join(file), chart::draw(&report.rows)).unwrap();
    }
    if report.all_met() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
