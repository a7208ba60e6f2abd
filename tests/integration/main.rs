//! Tests against real JVMs. `docs/development.md` tells how JDKs and other tools are found.

mod activate;
mod ahead;
#[cfg(target_arch = "aarch64")]
mod arm64;
mod builds;
mod class_files;
mod class_loaders;
mod discovery;
mod docs;
mod drop_in;
mod eviction;
mod explain;
mod faults;
mod fidelity;
mod forking;
mod guest;
mod images;
mod jdk_internals;
mod latching;
mod learning;
mod lifecycle;
mod natives;
mod plugins;
mod pool;
mod pools;
mod privacy;
mod process_state;
mod real_tools;
mod scheduling;
mod sharing;
mod signals;
mod staleness;
mod surefire;
mod terminal;
mod tools;
mod version_managers;
mod vm_options;
mod warm;
mod warmup;

use std::path::PathBuf;

use harness::{Run, Sandbox, Way, newest_jdk, repository};
use serde_json::Value;

/// `"$@"` without the JNI checks, which under JDK 11's own `java` complain of an ignored SIGHUP.
const UNCHECKED: &str = "\"${@/-Xcheck:jni/-Dunchecked}\"";

/// `java`, a plain zygote and a warmed one, as the words that start `fixture.Probe`.
fn probes(sandbox: &Sandbox, options: &[&str]) -> [Vec<String>; 3] {
    let warmup = sandbox.write("warmup.txt", "warm\n");
    let warmed = ["--warmup", warmup.to_str().unwrap(), "--warmup-runs", "2"];
    [(Way::Java, &[][..]), (Way::Require, &[]), (Way::Require, &warmed)]
        .map(|(way, extra)| sandbox.words(way, &[extra, options, &["fixture.Probe"]].concat()))
}

/// Runs a script with `java` and then with a worker as `"$@"`. Both must print the same, and that is returned.
#[track_caller]
fn as_java_does(sandbox: &Sandbox, script: &str) -> String {
    let run = |way| sandbox.script(script, &sandbox.words(way, &[])).run();
    let expected = run(Way::Java);
    assert_eq!(run(Way::Require), expected, "{script}");
    expected.out()
}

fn pid_of(zygote: &Value, field: &str) -> i32 {
    zygote[field].as_i64().unwrap() as i32
}

/// The number that ends a line such as `ready 123`.
fn last_number(line: &str) -> i32 {
    line.rsplit(' ').next().unwrap().trim().parse().unwrap_or_else(|_| panic!("no number in {line:?}"))
}

fn compile_c(sandbox: &Sandbox, source: &str, output: &str, options: &[&str]) -> PathBuf {
    let include = newest_jdk().home.join("include");
    let mut cc = sandbox.program("cc");
    cc.args(["-D_GNU_SOURCE", "-pthread", "-o", output, "-I"])
        .arg(&include)
        .arg("-I")
        .arg(include.join("linux"));
    cc.args(options).arg(repository().join("tests/fixtures/c").join(source)).run().ok();
    sandbox.path(output)
}

fn compile_library(sandbox: &Sandbox, value: u8) -> PathBuf {
    compile_c(sandbox, "library.c", "library.so", &["-shared", "-fPIC", &format!("-DVALUE={value}")])
}
