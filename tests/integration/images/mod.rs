//! Templates and checkpoints that are saved to files.

mod cache;
mod checkpoints;
mod containers;
mod safety;

use std::path::PathBuf;
use std::process::Command;

use harness::{Ran, Run, Sandbox, Way, available};

use crate::warm;

/// As after a reboot of another machine: other process ids, another host name, and a clock that has just started.
const ELSEWHERE: &str = r#"set -- unshare --fork --pid --mount-proc --uts --time \
    --monotonic=$((2 - $(cut -d. -f1 /proc/uptime))) bash -c 'hostname elsewhere; "$@"' bash "$@";"#;

fn can_go_elsewhere(sandbox: &Sandbox) -> bool {
    let ran = sandbox.script(&format!("{ELSEWHERE} \"$@\""), &["true".into()]).run();
    available("the right to make namespaces, one for time among them", ran.status.success())
}

/// A script in which `"$@"` is `java`, or a launcher that has images.
fn script(sandbox: &Sandbox, way: Way, options: &[&str], text: &str) -> Command {
    let mut script = warm::script(sandbox, way, options, text);
    script.env_remove("LAUNCHER_MAX_CACHE");
    script
}

/// Saves the templates of a command, and stops its zygote.
#[track_caller]
fn prepare(sandbox: &Sandbox, text: &str) -> Ran {
    let ran = script(sandbox, Way::Direct, &["--warm", "--prepare"], text).run();
    eprintln!("{text}: {}", ran.err());
    assert!(ran.status.success() && ran.err().contains("saved the"), "{ran:?}");
    sandbox.stop();
    ran
}

/// Compares the first run without a zygote with `java`'s. Returns what has served it: `warm`, `exact` or `direct`.
#[track_caller]
fn first_run(sandbox: &Sandbox, text: &str) -> &'static str {
    let expected = script(sandbox, Way::Java, &[], text).run();
    let attempt = |_| {
        sandbox.stop();
        script(sandbox, Way::Direct, &["--warm"], text).env("LAUNCHER_LOG", "info").run()
    };
    // On a busy machine a restore can take so long that the run does without it.
    let was_in_time = |ran: &Ran| !ran.err().contains("in time") && !ran.err().contains("did not answer");
    let ran = (0..20).map(attempt).find(was_in_time).expect("a restore is quick enough");
    assert_eq!((ran.out(), ran.status), (expected.out(), expected.status), "{text}: {ran:?}");
    eprintln!("{text}: {}", ran.err());
    let signs = [("(warm)", "warm"), ("forked: worker", "exact")];
    signs.into_iter().find(|(sign, _)| ran.err().contains(sign)).map_or("direct", |(_, kind)| kind)
}

/// The files in the cache whose names end in this way.
fn cached(sandbox: &Sandbox, ending: &str) -> Vec<PathBuf> {
    let files = std::fs::read_dir(sandbox.cache_dir().join("images")).into_iter().flatten();
    files.map(|file| file.unwrap().path()).filter(|file| file.to_str().unwrap().ends_with(ending)).collect()
}
