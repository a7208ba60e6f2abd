//! What makes a run cheap must leave it with all that a JVM has: its threads, its processors and its heap.

use std::collections::BTreeSet;
use std::fs;

use harness::{
    Jdk, Run, Sandbox, Way, available, each_jdk, each_jdk_with, eventually, kilobytes_of, thorough,
};

use crate::warm::rehearsal::write_recipe_with_argument;
use crate::{as_java_does, last_number, pid_of, warm};

/// The value of one line of a file in `/proc`.
fn field(file: &str, name: &str) -> String {
    let text = fs::read_to_string(format!("/proc/{file}")).unwrap_or_default();
    text.lines().find_map(|line| line.strip_prefix(name)).unwrap_or_default().trim().into()
}

/// Each thread's name and the processors that it may use.
fn threads(pid: i32) -> BTreeSet<(String, String)> {
    let tids = fs::read_dir(format!("/proc/{pid}/task")).unwrap().map(|entry| entry.unwrap().file_name());
    let files = tids.map(|tid| format!("{pid}/task/{}/status", tid.display()));
    files.map(|file| (field(&file, "Name:"), field(&file, "Cpus_allowed_list:"))).collect()
}

#[test]
fn a_run_that_needs_the_vms_threads_at_once_gets_them() {
    each_jdk(|sandbox| {
        let shown = as_java_does(sandbox, "for _ in 1 2 3; do \"$@\" fixture.Exact vm-threads; done");
        assert_eq!(shown.matches("[collected, true, ").count(), 3, "{shown}");
    });
}

#[test]
fn only_the_compilers_leave_a_processor_and_only_for_a_while() {
    if !available("two processors", std::thread::available_parallelism().unwrap().get() > 1) {
        return;
    }
    let sandbox = Sandbox::default();
    let mut run = sandbox.command(Way::Require, &["fixture.Probe", "lines"]).start();
    let (worker, all) = (last_number(&run.line()), field("self/status", "Cpus_allowed_list:"));
    let restricted = || -> Vec<String> {
        let threads = threads(worker).into_iter();
        threads.filter(|(_, allowed)| !allowed.is_empty() && *allowed != all).map(|(name, _)| name).collect()
    };
    eventually("just the compilers are restricted", || {
        restricted().iter().map(|name| name.get(..7)).eq([Some("C1 Comp"), Some("C2 Comp")])
    });
    if thorough("the end of the compilers' restriction") {
        eventually("no thread is restricted", || restricted().is_empty());
    }
    run.finish().ok();
}

#[test]
fn the_jit_and_the_collector_have_other_settings_only_at_the_start_of_a_warm_run() {
    if !thorough("the end of the early flags") {
        return;
    }
    let usual = "Tier4InvocationThreshold=5000 G1MaxNewSizePercent=60 GCTimeRatio=12 G1AdaptiveIHOPNumInitialSamples=3";
    let has_bean = |jdk: &Jdk| jdk.has_module("jdk.management");
    each_jdk_with("the module jdk.management", has_bean, |sandbox| {
        let young = if sandbox.jdk.version >= 13 { "G1MaxNewSizePercent GCTimeRatio " } else { "" };
        // A VM that only interprets has no compiler threads, and its early phase must end all the same.
        for (option, sample_size, changed) in
            [("-Xmixed", "600", format!("Tier4InvocationThreshold {young}")), ("-Xint", "50", String::new())]
        {
            let collector = "-XX:+UseG1GC -XX:InitialHeapSize=256m -XX:GCTimeRatio=12";
            let run =
                format!("\"$@\" {option} {collector} -XX:+UnlockExperimentalVMOptions fixture.EarlyFlags");
            write_recipe_with_argument(sandbox, "fixture.EarlyFlags", sample_size);
            warm::warm_up(sandbox, &format!("{run} 0"));
            let shown =
                warm::script(sandbox, Way::Require, &["--warm"], &format!("{run} {usual}")).run().ok();
            assert_eq!(shown, changed + "G1AdaptiveIHOPNumInitialSamples");
            sandbox.stop();
        }
    });
}

#[test]
fn a_large_heap_is_kept_in_huge_pages() {
    let setting = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").unwrap_or_default();
    if !setting.contains("[madvise]") && !setting.contains("[always]") {
        return harness::announce("does not apply, since this kernel has no transparent huge pages");
    }
    each_jdk(|sandbox| {
        sandbox.write("classes.txt", "fixture.Resident");
        let words = ["--preload", "classes.txt", "-XX:+UseG1GC", "-Dmegabytes=40", "fixture.Greeter"];
        assert_eq!(sandbox.run(Way::Require, &words).ok(), "hello\n");
        let template = pid_of(&sandbox.settled_zygote(), "template_pid");
        let huge = kilobytes_of(template, "AnonHugePages").unwrap();
        assert!(huge >= 20 << 10, "{huge} kB");
    });
}
