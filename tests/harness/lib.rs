//! Runs the launcher and `java` side by side, for tests and benchmarks.

pub mod builds;
mod dispositions;
pub mod fetch;
mod fixtures;
mod installation;
mod jdk;
mod outcome;
mod process;
mod sandbox;
mod skips;
mod terminal;
pub mod tools;
pub mod trained_tools;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use fixtures::{CHECKSTYLE, JAVAC, classes, debian, repository};
pub use installation::Installation;
pub use jdk::{Jdk, all_jdks, jdks, newest_jdk};
pub use outcome::Outcome;
pub use process::{
    Ran, Run, Running, children_of, cpu_and_wakeups, is_alive, kilobytes_of, signal, state_of,
};
pub use sandbox::{LESS_COMPILING, Sandbox, Way, each_jdk, each_jdk_with};
pub use skips::{announce, available, runs_everything, thorough};
pub use terminal::Terminal;

/// Far longer than anything should take. It only turns a hang into a failure.
///
/// It is fixed when the tests are built, from `LAUNCHER_TEST_PATIENCE` in seconds if that is set.
pub const PATIENCE: Duration = Duration::from_secs(match option_env!("LAUNCHER_TEST_PATIENCE") {
    None => 120,
    Some(text) => match u64::from_str_radix(text, 10) {
        Ok(seconds) => seconds,
        Err(_) => panic!("LAUNCHER_TEST_PATIENCE must be a number of seconds"),
    },
});

/// A file that Cargo built along with the running test, such as `launcher` or `deps/libx.so`.
pub fn built(name: &str) -> PathBuf {
    let test = std::env::current_exe().unwrap();
    test.parent().and_then(Path::parent).unwrap().join(name)
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        // That is 10 ms by default. A slower machine would otherwise do little but check the condition.
        std::thread::sleep(PATIENCE / 12_000);
    }
}
