//! Zygotes keep to the limit that applies, and leave first when memory is short.

use std::fs;
use std::io::Write;

use harness::{Run, Sandbox, Way, available, built, eventually, is_alive, signal, thorough};
use nix::sys::signal::Signal::SIGKILL;

use super::cgroups::Cgroup;
use super::{await_warm, spares_of, with_recipes, write_recipe};
use crate::{compile_c, pid_of};

#[test]
fn a_warm_template_that_does_not_fit_leaves_the_exact_one_serving() {
    if !thorough("a warm template over the bound") {
        return;
    }
    let Some(limited) = Cgroup::create().map(|group| group.limited_to("200M")) else { return };
    let (nested, sandbox) = (limited.child(), Sandbox::default());
    write_recipe(&sandbox, "fresh");
    // This zygote is outside the cgroup, so the cgroup's bound is no reason to evict it.
    sandbox.run(Way::Require, &["fixture.Greeter"]).ok();
    let outside = pid_of(&sandbox.settled_zygote(), "pid");
    let words = sandbox.words(Way::Require, &["--warm", "fixture.Tool", "fresh", "in"]);
    let run = || with_recipes(&sandbox, sandbox.script(&nested.around("\"$@\""), &words)).run().ok();
    let inside = || sandbox.zygotes().into_iter().find(|zygote| zygote["pid"] != outside).unwrap();
    run();
    eventually("the warm template is dropped", || inside()["warm"]["state"] == "refused");
    let status = sandbox.launcher(&["--status"]).run().ok();
    assert!(status.contains("does not fit") && status.contains("may use 50 MiB"), "{status}");

    let first = inside();
    (0..3).for_each(|_| drop(run()));
    assert_eq!((&inside()["pid"], &inside()["runs"]), (&first["pid"], &4.into()));
    sandbox.launcher(&["--stop", &first["pid"].to_string()]).run().ok();
    run();
    assert_eq!(inside()["warm"]["state"], "refused", "the next zygote remembers it");
    assert_eq!(sandbox.logs().matches("rehearsing").count(), 1);
    assert!(is_alive(outside));
}

#[test]
fn a_rehearsal_far_over_the_bound_is_ended() {
    let sandbox = Sandbox::default();
    write_recipe(&sandbox, "fresh");
    let run = sandbox.command(Way::Require, &["--warm", "fixture.Tool", "fresh", "in"]);
    with_recipes(&sandbox, run).env("LAUNCHER_MAX_MEMORY", "1M").run().ok();
    assert_eq!(await_warm(&sandbox, "refused")["warm"]["pids"], serde_json::json!([]));
    assert!(!sandbox.logs().contains("passed its check"));
}

#[test]
fn lost_rehearsals_are_repeated_ever_less_often() {
    let sandbox = Sandbox::default();
    write_recipe(&sandbox, "fresh");
    let run_and_kill_rehearsal = |_| {
        let run = sandbox.command(Way::Require, &["--warm", "fixture.Tool", "fresh", "in"]);
        with_recipes(&sandbox, run).env("LAUNCHER_MAX_ROUNDS", "100000").run().ok();
        let rehearsal = sandbox.zygotes()[0]["warm"]["pids"][0].as_i64();
        rehearsal.inspect(|&pid| signal(pid as i32, SIGKILL));
        await_warm(&sandbox, "outdated");
        rehearsal.is_some()
    };
    assert_eq!([(); 6].map(run_and_kill_rehearsal), [true, true, false, true, false, false]);
}

#[test]
fn a_zygote_whose_spare_is_killed_leaves_and_comes_back_less_often() {
    let sandbox = Sandbox::default();
    for _ in 0..3 {
        sandbox.run(Way::Require, &["fixture.Greeter"]).ok();
        let zygote = sandbox.settled_zygote();
        signal(spares_of(&zygote)[0], SIGKILL);
        eventually("the zygote has left", || !is_alive(pid_of(&zygote, "pid")));
    }
    let ran = sandbox.command(Way::Fork, &["fixture.Greeter"]).env("LAUNCHER_LOG", "info").run();
    assert!(ran.ok() == "hello\n" && ran.err().contains("lack of memory"), "{ran:?}");
}

#[test]
fn the_kernel_kills_an_idle_zygote_before_the_job_beside_it() {
    let Some(group) = Cgroup::create().map(|group| group.limited_to("200M")) else { return };
    let sandbox = Sandbox::default();
    sandbox.write("classes.txt", "fixture.Resident");
    let words = ["--preload", "classes.txt", "-Xmx100m", "-Dmegabytes=50", "fixture.Greeter"];
    sandbox.script(&group.around("\"$@\""), &sandbox.words(Way::Require, &words)).run().ok();
    let zygote = pid_of(&sandbox.settled_zygote(), "pid");
    // The job is the largest process, and fits only without the zygote. It grows slowly, since the kernel would
    // otherwise kill it too, before the zygote's pages are free.
    let job =
        r#"perl -e 'for (1 .. 80) { vec($blocks[$_], 2 << 20, 8) = 1; select undef, undef, undef, .03 }'"#;
    sandbox.script(&group.around(job), &[]).run().ok();
    eventually("the zygote has left", || !is_alive(zygote));
}

#[test]
fn only_an_idle_zygote_whose_own_memory_is_short_leaves_under_pressure() {
    let trigger = fs::File::options().write(true).open("/proc/pressure/memory");
    if !available(
        "pressure triggers",
        trigger.and_then(|mut it| it.write_all(b"some 200000 2000000\0")).is_ok(),
    ) {
        return;
    }
    let Some(group) = Cgroup::create().map(|group| group.limited_to("200M")) else { return };
    let (inside, outside) = (Sandbox::default(), Sandbox::default());
    inside.script(&group.around("\"$@\""), &inside.words(Way::Require, &["fixture.Greeter"])).run().ok();
    outside.run(Way::Require, &["fixture.Greeter"]).ok();
    let [leaving, staying] = [&inside, &outside].map(|sandbox| pid_of(&sandbox.settled_zygote(), "pid"));
    compile_c(&inside, "thrash.c", "thrash", &[]);
    // The sandbox may be in memory, where the kernel cannot drop a file's pages.
    let thrash = inside.script(&group.around(&format!("exec ./thrash {}", built("").display())), &[]).start();
    eventually("the zygote has left", || !is_alive(leaving));
    drop(thrash);
    assert!(inside.logs().contains("memory is short") && is_alive(staying), "{}", inside.logs());
}
