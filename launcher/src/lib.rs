//! A Zygote-style launcher for OpenJDK. [`Runtime`] is the whole of it, for a program to embed:
//!
//! ```no_run
//! # const TABLE: &[registry::Proc] = &[];
//! let runtime = launcher::Runtime::new().with_table(TABLE).on_vm_created(|_env| Ok(()));
//! std::process::exit(runtime.run(["my-app", "-cp", "app.jar", "com.example.Main"]));
//! ```
#![cfg_attr(
    not(all(
        feature = "fork",
        target_os = "linux",
        any(target_arch = "x86_64", target_arch = "aarch64"),
        target_env = "gnu"
    )),
    allow(dead_code)
)]

mod activate;
mod cli;
mod diagnostics;
#[cfg_attr(
    not(all(
        feature = "fork",
        target_os = "linux",
        any(target_arch = "x86_64", target_arch = "aarch64"),
        target_env = "gnu"
    )),
    path = "fork/unsupported.rs"
)]
mod fork;

use std::ffi::OsString;

use anyhow::Result;
use jni::Env;
use jvm::{Hooks, Invocation, vm};
use os::{failure, logging};
pub use registry;
use registry::Proc;
use registry::threads::CreateHook;

use cli::{Action, CommandLine};

/// The launcher's start-up, with room for an embedder's natives and hooks.
#[derive(Clone, Copy)]
pub struct Runtime {
    hooks: Hooks,
}

impl Default for Runtime {
    fn default() -> Self {
        Self::new()
    }
}

impl Runtime {
    /// What the `launcher` binary runs.
    pub fn new() -> Self {
        Self { hooks: Hooks::default() }
    }

    /// Runs `table` after the built-in one. Its classes come from the system class loader.
    pub fn with_table(self, table: &'static [Proc]) -> Self {
        Self { hooks: Hooks { table, runs_embedder_code: true, ..self.hooks } }
    }

    /// Runs `hook` once the VM exists and before any registration.
    pub fn on_vm_created(self, hook: fn(&mut Env) -> Result<()>) -> Self {
        Self { hooks: Hooks { on_vm_created: hook, runs_embedder_code: true, ..self.hooks } }
    }

    /// Replaces the thread-create hook.
    pub fn with_thread_hook(self, hook: CreateHook) -> Self {
        Self { hooks: Hooks { create_thread: hook, ..self.hooks } }
    }

    /// Runs a command line, whose first word is the program's name, and returns the exit status.
    ///
    /// A process can do this once. `System.exit`, and an error once the VM exists, end the process
    /// instead of returning. The forking options need a process that has started no thread.
    pub fn run(&self, command_line: impl IntoIterator<Item = impl Into<OsString>>) -> i32 {
        logging::follow_environment();
        self.dispatch(command_line.into_iter().map(Into::into).collect())
            .unwrap_or_else(|error| failure::report(&error))
    }

    fn dispatch(&self, words: Vec<OsString>) -> Result<i32> {
        let command_line = CommandLine::read(words)?;
        let json = command_line.options.json;
        match command_line.options.action.clone() {
            Action::Help => failure::print(cli::HELP),
            Action::Version => failure::print(&format!("launcher {}\n", env!("LAUNCHER_VERSION"))),
            Action::Status => fork::print_status(json),
            Action::Explain => fork::print_explanation(json),
            Action::Recipes => fork::print_recipes(json),
            Action::Forget(name) => fork::forget(&name),
            Action::Clean => fork::clean(),
            Action::Stop(pids) => fork::stop(&pids),
            Action::Activate(shell) => activate::activate(shell),
            Action::ApiJar(file) => diagnostics::write_api_jar(&file),
            Action::ListNatives => {
                diagnostics::list_natives(&command_line.resolve(self.hooks)?.invocation, json)
            }
            Action::CheckNatives => diagnostics::check_natives(&command_line.resolve(self.hooks)?.invocation),
            Action::Zygote => fork::serve_in_foreground(&command_line.resolve(self.hooks)?),
            Action::Pool(size) if command_line.options.pool.restore.is_some() => {
                fork::restore(&command_line, Some(size))
            }
            Action::Run if command_line.options.pool.restore.is_some() => fork::restore(&command_line, None),
            Action::Run if command_line.options.pool.save.is_some() => {
                fork::save(&command_line.resolve(self.hooks)?)
            }
            Action::Pool(size) => fork::run_pool(&command_line.resolve(self.hooks)?, size),
            Action::Run => {
                let command = command_line.resolve(self.hooks)?;
                match fork::run_in_worker(&command)? {
                    Some(status) => Ok(status),
                    None => {
                        let hooks = fork::hooks_for_direct_run(&command);
                        vm::run_directly(&Invocation { hooks, ..command.invocation })
                    }
                }
            }
        }
    }
}

/// The launcher's own `main`.
#[doc(hidden)]
pub fn main(command_line: Vec<OsString>) -> i32 {
    fork::serve_as_template(&command_line).unwrap_or_else(|| {
        Runtime { hooks: Hooks { is_launcher: true, ..Hooks::default() } }.run(command_line)
    })
}

/// Property tests run the same cases every time.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
