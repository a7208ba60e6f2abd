//! The heap that a warm run starts with, and the part of it that spares fault in.

use harness::{Jdk, Run, Sandbox, Way, each_jdk, each_jdk_with, eventually, kilobytes_of, thorough};

use super::rehearsal::write_recipe_with_argument;
use super::{runs_as_java, script, settled, warm_up};
use crate::last_number;

#[test]
fn it_has_room_for_a_sample_or_for_what_xms_says_and_still_grows() {
    if !thorough("a rehearsal for each heap size") {
        return;
    }
    each_jdk(|sandbox| {
        for (option, sample_size, sizes) in [
            ("-XX:InitialHeapSize=256m", "0", 112..=112),
            ("-XX:InitialHeapSize=256m", "160", 150..=170),
            ("-XX:InitialHeapSize=256m", "300", 256..=256),
            ("-Xms256m", "0", 256..=256),
        ] {
            let can_shrink = sandbox.jdk.version >= 13;
            if !can_shrink && sample_size != "0" {
                continue;
            }
            write_recipe_with_argument(sandbox, "fixture.HeapSize", sample_size);
            let run = format!("\"$@\" -XX:+UseG1GC -Xmx1g {option} fixture.HeapSize");
            warm_up(sandbox, &format!("{run} 0"));
            let size = last_number(&script(sandbox, Way::Require, &["--warm"], &run).run().ok());
            assert!(
                if can_shrink { sizes.contains(&size) } else { size == 256 },
                "{option} {sample_size}: {size}"
            );
            assert!(runs_as_java(sandbox, &format!("{run} 300")));
            sandbox.launcher(&["--stop"]).run().ok();
        }
    });
}

#[test]
fn a_large_run_starts_with_a_small_young_generation() {
    if !thorough("a rehearsal of a large run") {
        return;
    }
    let can_shrink = |jdk: &Jdk| jdk.version >= 13;
    each_jdk_with("a heap that can be given a size", can_shrink, |sandbox| {
        write_recipe_with_argument(sandbox, "fixture.Garbage", "900");
        let run = "\"$@\" -XX:+UseG1GC -XX:InitialHeapSize=512m -Xmx2g fixture.Garbage";
        warm_up(sandbox, &format!("{run} 0"));
        let megabytes = last_number(&script(sandbox, Way::Require, &["--warm"], run).run().ok());
        assert!(megabytes <= 70, "{megabytes}");
    });
}

/// How many MiB of its own each warm spare has, in ascending order.
fn warm_spare_sizes(sandbox: &Sandbox) -> Vec<usize> {
    let pids = sandbox.zygotes()[0]["warm"]["pids"].take();
    let spares = pids.as_array().unwrap().iter().skip(1).map(|pid| pid.as_i64().unwrap() as i32);
    let mut sizes: Vec<_> = spares.map(|pid| kilobytes_of(pid, "Private_Dirty").unwrap_or(0) >> 10).collect();
    sizes.sort_unstable();
    sizes
}

#[test]
fn one_spare_holds_the_pages_of_a_large_run_if_the_budget_allows() {
    if !thorough("a rehearsal for each budget") {
        return;
    }
    for (budget, is_enough) in [("2G", true), ("160M", false)] {
        let (sandbox, options) = (Sandbox::default(), "-XX:+UseG1GC -Xms300m -Xmx300m");
        write_recipe_with_argument(&sandbox, "fixture.HeapSize", "0");
        let run = |size| format!("LAUNCHER_MAX_MEMORY={budget} \"$@\" {options} fixture.HeapSize {size}");
        warm_up(&sandbox, &run(0));
        assert!(runs_as_java(&sandbox, &run(200)));
        if is_enough {
            eventually("one spare is filled", || matches!(warm_spare_sizes(&sandbox)[..], [0..10, 150..200]));
        } else {
            eventually("the spares economize", || sandbox.logs().contains("hold fewer pages"));
            assert!(runs_as_java(&sandbox, &run(200)));
            eventually("both hold a little", || matches!(warm_spare_sizes(&sandbox)[..], [15..40, 15..40]));
        }
        assert_eq!(settled(&sandbox), "ready");
    }
}
