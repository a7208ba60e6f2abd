//! The soaks: `cargo bench --bench soak -- [--short | --shortest] [steady | chaos | boots | restores | pool]...`.
//!
//! - `steady`: in many runs at once, each result is right, no zombie is left, and descriptors and memory do not grow.
//! - `chaos`: while supervisors and templates are being killed, no program runs twice or reports a false result.
//! - `boots`: zygotes with busy Java threads start and serve a run on a loaded machine.
//! - `restores`: with kills and damaged images, no result is wrong.
//! - `pool`: through reloads, log rotations and kills, only the requests that a killed worker had accepted fail.

#[path = "servers/soak.rs"]
mod pool;
#[path = "soak_restores.rs"]
mod restores;

use std::collections::HashMap;
use std::fs;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use harness::{Ran, Run, Sandbox, Way, all_jdks, children_of, eventually, kilobytes_of, signal, state_of};
use nix::sys::signal::Signal::SIGKILL;

const AT_ONCE: usize = 16;

type Soak = fn(usize);

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let is_named = |name: &str| words.iter().any(|word| word == name);
    let soaks: [(&str, Soak, usize); 5] = [
        ("steady", steady, 10_000),
        ("chaos", chaos, 3_000),
        ("boots", boots, 200),
        ("restores", restores::run, 1_000),
        ("pool", pool::run, 30),
    ];
    let runs_all = !soaks.iter().any(|(name, ..)| is_named(name));
    for (name, soak, count) in soaks {
        if runs_all || is_named(name) {
            let shortened = [("--short", 10), ("--shortest", 100)].into_iter().find(|(it, _)| is_named(it));
            soak(count / shortened.map_or(1, |(_, divisor)| divisor));
        }
    }
}

fn in_parallel(threads: usize, count: usize, task: impl Fn(usize) + Sync) {
    let next = AtomicUsize::new(0);
    let tasks = || {
        std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
            .take_while(|&index| index < count)
            .for_each(&task)
    };
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(tasks))));
}

/// Runs `body` while `background` is called again and again.
fn alongside(background: impl Fn() + Sync, body: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let stopped = AtomicBool::new(false);
    thread::scope(|scope| {
        let _stop = Stop(&stopped);
        scope.spawn(|| std::iter::repeat_with(&background).find(|()| stopped.load(Relaxed)));
        body();
    });
}

fn status_of(id: usize) -> i32 {
    (id % 3) as i32
}

fn run(sandbox: &Sandbox, way: Way, id: usize) -> Ran {
    sandbox
        .command(way, &["fixture.Ledger", &id.to_string(), &status_of(id).to_string()])
        .env("ID", format!("env-{id}"))
        .run()
}

fn is_right(ran: &Ran, id: usize) -> bool {
    ran.out() == format!("{id} env-{id}\n")
        && ran.stderr.is_empty()
        && ran.status.code() == Some(status_of(id))
}

/// How often each id ran.
fn ledger(sandbox: &Sandbox) -> HashMap<usize, usize> {
    let mut counts = HashMap::new();
    sandbox.read("ledger").lines().for_each(|id| *counts.entry(id.parse().unwrap()).or_default() += 1);
    counts
}

/// What the supervisor and the template hold, once at rest.
#[derive(Debug)]
struct Footprint {
    descriptors: usize,
    private_kilobytes: usize,
    /// The part of that in huge pages.
    huge_kilobytes: usize,
}

fn footprint(sandbox: &Sandbox) -> Footprint {
    let zygote = sandbox.settled_zygote();
    let pids = ["pid", "template_pid"].map(|field| zygote[field].as_i64().unwrap() as i32);
    let at_rest = || {
        let children = children_of(pids[0]);
        children.len() == 3 && children.into_iter().all(|child| state_of(child) == Some('S'))
    };
    eventually("only the template and two spares are left, and no zombie", at_rest);
    let descriptors = |pid: &i32| fs::read_dir(format!("/proc/{pid}/fd")).unwrap().count();
    let total = |name| pids.iter().map(|&pid| kilobytes_of(pid, name).unwrap()).sum();
    Footprint {
        descriptors: pids.iter().map(descriptors).sum(),
        private_kilobytes: total("Anonymous"),
        huge_kilobytes: total("AnonHugePages"),
    }
}

fn steady(count: usize) {
    let (sandbox, settling) = (Sandbox::default(), count / 10);
    let runs = |first: usize, count: usize| {
        in_parallel(AT_ONCE, count, |index| {
            let ran = run(&sandbox, Way::Require, first + index);
            assert!(is_right(&ran, first + index), "run {}: {ran:?}", first + index);
        });
        footprint(&sandbox)
    };
    let (before, after) = (runs(0, settling), runs(settling, count - settling));
    assert_eq!(ledger(&sandbox), (0..count).map(|id| (id, 1)).collect());
    assert_eq!(sandbox.zygotes()[0]["runs"], count);
    println!("steady: {count} right runs; from {before:?} to {after:?}");
    assert!(after.descriptors <= before.descriptors);
    // At a time of its own choosing, the kernel may round a partly used piece of the heap up to a huge page.
    let rounding = after.huge_kilobytes.saturating_sub(before.huge_kilobytes);
    assert!(after.private_kilobytes <= before.private_kilobytes + rounding + 512);
}

fn chaos(count: usize) {
    let (sandbox, kills, lost) = (Sandbox::default(), AtomicUsize::new(0), Mutex::new(Vec::new()));
    let kill_one = || {
        // A seeded scramble of how long to wait and whom to kill.
        let draw = (kills.fetch_add(1, Relaxed) as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        if !draw.is_multiple_of(4) {
            sandbox.run(Way::Require, &["fixture.Ledger", &count.to_string(), "0"]);
        }
        thread::sleep(Duration::from_millis(draw % 400));
        let field = ["pid", "template_pid"][(draw >> 12) as usize % 2];
        sandbox
            .zygotes()
            .iter()
            .filter_map(|zygote| zygote[field].as_i64())
            .for_each(|pid| signal(pid as i32, SIGKILL));
    };
    alongside(kill_one, || {
        in_parallel(AT_ONCE, count, |id| {
            let ran = run(&sandbox, if id % 4 == 0 { Way::Fork } else { Way::Require }, id);
            if !is_right(&ran, id) {
                assert_eq!(ran.status.code(), Some(125), "run {id} reported a false result: {ran:?}");
                lost.lock().unwrap().push(id);
            }
        });
    });
    let (ledger, lost) = (ledger(&sandbox), lost.into_inner().unwrap());
    for id in 0..count {
        let times = ledger.get(&id).copied().unwrap_or(0);
        assert!(times == 1 || (times == 0 && lost.contains(&id)), "run {id} ran {times} times");
    }
    println!("chaos: {count} runs across {kills:?} kills; none ran twice, and {} exited 125", lost.len());
}

fn boots(count: usize) {
    let burn = || (0..1_000_000).for_each(|n| _ = std::hint::black_box(n));
    let boot = |index: usize| {
        let sandbox = Sandbox::with(&all_jdks()[index % all_jdks().len()]);
        sandbox.write("classes.txt", "fixture.Workout\nfixture.Preloaded");
        let held = ["-Dhold=churn", "-Dhold=spinner", "-Dhold=none"][index / all_jdks().len() % 3];
        let ran =
            sandbox.run(Way::Require, &["--preload", "classes.txt", held, "fixture.PoolMember", "once"]);
        assert!(ran.ok().ends_with("stopped\n"), "{ran:?}");
    };
    alongside(burn, || alongside(burn, || in_parallel(2, count, boot)));
    println!("boots: {count} zygotes froze and served under load");
}
