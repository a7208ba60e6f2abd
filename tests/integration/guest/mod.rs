//! A zygote shares the machine: with the user's other logins, their cgroups, their memory and their disks.

pub mod cgroups;
mod disks;
mod logins;
mod memory;

use std::process::Command;

use harness::{Sandbox, eventually};
use serde_json::Value;

/// Gives the user a recipe for `fixture.Tool` with this habit.
fn write_recipe(sandbox: &Sandbox, habit: &str) {
    let recipe =
        format!("format = 1\nmain_classes = ['fixture.Tool']\n[[sample]]\narguments = ['{habit}', 'in']\n");
    sandbox.write("config/launcher/recipes/tool/recipe.toml", recipe);
    ["config/launcher/recipes/tool/files/in", "in"]
        .into_iter()
        .for_each(|file| drop(sandbox.write(file, "text")));
}

fn with_recipes(sandbox: &Sandbox, mut command: Command) -> Command {
    command.env("XDG_CONFIG_HOME", sandbox.path("config")).env("LAUNCHER_MAX_ROUNDS", "3");
    command
}

/// The only zygote, once its warm template is in this state.
#[track_caller]
fn await_warm(sandbox: &Sandbox, state: &str) -> Value {
    eventually(&format!("the warm template is {state}"), || {
        sandbox.zygotes().first().is_some_and(|zygote| zygote["warm"]["state"] == state)
    });
    sandbox.zygotes().remove(0)
}

fn spares_of(zygote: &Value) -> Vec<i32> {
    zygote["spare_pids"].as_array().unwrap().iter().map(|pid| pid.as_i64().unwrap() as i32).collect()
}

/// Empty if the process has gone.
fn proc_file(pid: i32, file: &str) -> String {
    std::fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default()
}
