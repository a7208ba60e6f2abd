//! Every way in which a test may do less than all of its work. None of them is silent.

use std::io::Write;

pub(crate) fn is_switched_on(variable: &str) -> bool {
    std::env::var_os(variable).is_some_and(|value| !value.is_empty() && value != "0")
}

/// Whether `LAUNCHER_TEST_ALL` asks for every case, as CI does.
pub fn runs_everything() -> bool {
    is_switched_on("LAUNCHER_TEST_ALL")
}

/// Prints a line even if the test passes. The test runner captures `eprintln!`, but not the stream itself.
pub fn announce(news: &str) {
    let thread = std::thread::current();
    let line = format!("{}: {news}\n", thread.name().unwrap_or("test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Whether a test that needs more than a JDK can run. Under `LAUNCHER_TEST_ALL` it must.
#[track_caller]
pub fn available(what: &str, present: bool) -> bool {
    assert!(present || !runs_everything(), "LAUNCHER_TEST_ALL allows no skip, and this test needs {what}");
    if !present {
        announce(&format!("SKIPPED, needs {what}"));
    }
    present
}

/// Whether to run a slow check, which happens only under `LAUNCHER_TEST_ALL`.
pub fn thorough(what: &str) -> bool {
    if !runs_everything() {
        announce(&format!("SKIPPED without LAUNCHER_TEST_ALL=1: {what}"));
    }
    runs_everything()
}
