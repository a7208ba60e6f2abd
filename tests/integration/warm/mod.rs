//! `--warm` and `--train`, with a small tool whose habits are known.

mod builds;
mod exit;
mod heap;
mod initializers;
mod jdk_state;
pub mod rehearsal;
mod reset;
mod training;
mod version;

use std::process::Command;

use harness::{Ran, Run, Sandbox, Way, eventually};
use serde_json::Value;

/// A script in which `"$@"` is `java`, or the launcher with these options.
pub fn script(sandbox: &Sandbox, way: Way, options: &[&str], text: &str) -> Command {
    let mut script = sandbox.script(text, &sandbox.words(way, options));
    script
        .env("XDG_CONFIG_HOME", sandbox.path("config"))
        .env("LAUNCHER_MAX_ROUNDS", "3")
        .env("VICTIM", sandbox.path("user/file"));
    script
}

pub fn launcher(sandbox: &Sandbox, arguments: &[&str]) -> Ran {
    sandbox.launcher(arguments).env("XDG_CONFIG_HOME", sandbox.path("config")).run()
}

/// The entry that `--recipes` has for the user's first recipe.
pub fn listed(sandbox: &Sandbox) -> Value {
    serde_json::from_str::<Value>(&launcher(sandbox, &["--recipes", "--json"]).ok()).unwrap()[0].take()
}

pub fn warm_runs(sandbox: &Sandbox) -> u64 {
    sandbox.zygotes().iter().filter_map(|zygote| zygote["warm"]["runs"].as_u64()).sum()
}

/// Waits until no rehearsal or check is under way, and returns the state of the only warm template.
pub fn settled(sandbox: &Sandbox) -> String {
    let mut state = String::new();
    eventually("the rehearsal is over", || {
        state = sandbox.zygotes().iter().filter_map(|zygote| zygote["warm"]["state"].as_str()).collect();
        !matches!(&state[..], "building" | "checking")
    });
    state
}

/// Compares a `--warm` run with `java`. Returns whether it was warm.
#[track_caller]
pub fn runs_as_java(sandbox: &Sandbox, text: &str) -> bool {
    let (expected, before) = (script(sandbox, Way::Java, &[], text).run(), warm_runs(sandbox));
    assert_eq!(script(sandbox, Way::Require, &["--warm"], text).run(), expected, "{text}");
    warm_runs(sandbox) > before
}

#[track_caller]
pub fn warm_up(sandbox: &Sandbox, text: &str) {
    assert!(!runs_as_java(sandbox, text));
    assert_eq!(settled(sandbox), "ready", "{}", listed(sandbox));
}
