//! Real libraries' own test suites do what they do under `java`, with their classes loaded and compiled ahead.

use std::fs::File;

use harness::{Run, Sandbox, Way, each_jdk_with, fetch};

use super::*;

/// The names of the test classes in a jar.
fn test_classes(jar: &std::path::Path, is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let mut buffer = vec![0; rawzip::RECOMMENDED_BUFFER_SIZE];
    let archive = rawzip::ZipArchive::from_file(File::open(jar).unwrap(), &mut buffer).unwrap();
    let (mut entries, mut names) = (archive.entries(&mut buffer), Vec::new());
    while let Some(entry) = entries.next_entry().unwrap() {
        let file = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
        names.extend(file.strip_suffix("Test.class").map(|name| name.replace('/', ".") + "Test"));
    }
    names.retain(|name| !name.contains('$') && !name.contains("Abstract") && is_wanted(name));
    names.sort();
    names
}

/// The classes of the library and of JUnit, in the order in which the last run initialized them.
fn initialized(sandbox: &Sandbox) -> Vec<String> {
    let log = sandbox.read("initialized.log");
    let names = log.lines().filter_map(|line| line.split_once("Initializing '")?.1.split('\'').next());
    names.filter(|name| name.starts_with("org/") && !name.contains("$$")).map(String::from).collect()
}

/// Tests whose names have one of the `unsteady` words depend on time, threads or chance, or need a benchmark harness.
fn compare_suite(library: &str, unsteady: &[&str]) {
    let tests = fetch::file(&format!("{library}:jar:tests"));
    let names = test_classes(&tests, |name| !unsteady.iter().any(|word| name.contains(word)));
    let [junit, library] =
        ["junit:junit:4.13.2", library].map(|it| format!("{}/*", fetch::artifact(it).display()));
    each_jdk_with(
        "the module jdk.management",
        |jdk| jdk.has_module("jdk.management"),
        |sandbox| {
            let junit_jar = junit.replace('*', "junit.jar");
            sandbox.compile("classes", &["-cp", &junit_jar], &[("Suite.java", include_str!("Suite.java"))]);
            let class_path = format!("classes:{}:{library}:{junit}", tests.display());
            let run = |mut command: Command, names: &[String]| {
                let output = command
                    .args(["-XX:-OmitStackTraceInFastThrow", "-cp", &class_path, "Suite"])
                    .args(names)
                    .run()
                    .ok();
                (output, initialized(sandbox))
            };
            run(sandbox.launcher(WARM), &names);
            sandbox.settled_zygote();
            let (classes, methods) = prepared(sandbox);
            assert!(classes > 500 && methods > 1000, "{classes} classes and {methods} methods");
            // In another order, other tests are the first to need each class.
            for names in [names.clone(), names.iter().rev().cloned().collect()] {
                let (output, order) = run(sandbox.program(&sandbox.bare_words(Way::Java)[0]), &names);
                let forked = run(sandbox.launcher(WARM), &names);
                assert!(order.len() > 500 && output.matches(" has run ").count() == names.len());
                assert_eq!(output.lines().zip(forked.0.lines()).find(|(java, forked)| java != forked), None);
                assert_eq!(order.iter().zip(&forked.1).find(|(java, forked)| java != forked), None);
                assert_eq!((output.len(), order.len()), (forked.0.len(), forked.1.len()));
            }
        },
    );
}

/// Some of its tests fail on these JDKs, or lack a class that they need, and must do so in the same way.
#[test]
#[ignore = "slow; .ci/extended runs it"]
fn commons_lang() {
    compare_suite(
        "org.apache.commons:commons-lang3:3.8.1",
        &["concurrent", "Random", "Thread", "StopWatch", ".time.", "HashSetvBitSet", "Benchmark"],
    );
}

#[test]
#[ignore = "slow; .ci/extended runs it"]
fn commons_collections() {
    compare_suite("org.apache.commons:commons-collections4:4.4", &["Reference", "Expiring", "LRUMap"]);
}
