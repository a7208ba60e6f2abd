//! The first run of javac in a small container, from an image that a larger machine has prepared:
//! `cargo bench --bench containers`, as root. `docs/benchmarks.md` has the method.
#![allow(dead_code, reason = "it shares these modules with the other benchmarks, and uses only a part")]

mod report;
mod timing;

use std::process::ExitCode;

use harness::{Run, Sandbox, built, repository};
use report::Bound::AtLeast;
use report::{Report, millis};
use timing::{Times, time_once};

const ROUNDS: usize = 5;
const ARGUMENTS: &str = "-J-XX:ActiveProcessorCount=1 -J-Xmx512m -d out Routes.java";

/// Runs its arguments with one processor, 1 GiB, a pod's weight, and a host name and a resolver of its own.
const CONTAINER: &str = r#"set -e
    group() { grep -q ":$1[:,]" /proc/self/cgroup && echo "/sys/fs/cgroup/$1$(sed -n "s/.*:$1\(,[^:]*\)\?://p" /proc/self/cgroup)" ||
        echo "/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)"; }
    memory=$(group memory)/launcher-$$ cpu=$(group cpu)/launcher-$$
    mkdir -p "$memory" "$cpu"; trap 'rmdir "$memory"; [ ! -d "$cpu" ] || rmdir "$cpu"' EXIT
    echo 1G >"$(ls "$memory"/memory.{max,limit_in_bytes} 2>/dev/null)"; echo 2 >"$(ls "$cpu"/cpu.{weight,shares} 2>/dev/null)"
    echo nameserver 127.0.0.9 >resolv.conf; rm -rf "$LAUNCHER_RUNTIME_DIR" "$LAUNCHER_CACHE_DIR"/images/*.stamps
    (own=$BASHPID; echo $own | tee "$memory/cgroup.procs" >"$cpu/cgroup.procs"
        exec unshare --mount --uts --pid --fork --mount-proc taskset -c 0 \
            sh -c 'hostname pod && mount --bind resolv.conf /etc/resolv.conf && exec "$@"' sh "$@")"#;

fn main() -> ExitCode {
    let sandbox = Sandbox::default();
    sandbox.write("Routes.java", std::fs::read(repository().join("tests/tools/java/Routes.java")).unwrap());
    std::os::unix::fs::symlink(built("launcher"), sandbox.path("javac")).unwrap();
    let run = |script: &str, command: &str| {
        let words: Vec<_> = format!("{command} {ARGUMENTS}").split(' ').map(String::from).collect();
        let (time, ran) = time_once(sandbox.script(script, &words).env_remove("LAUNCHER_MAX_CACHE"));
        ran.ok();
        (time, ran.err())
    };
    run("\"$@\"", "./javac -J--prepare");
    sandbox.launcher(&["--stop"]).run().ok();
    let round = |_| {
        let (warm, said) = run(CONTAINER, "env LAUNCHER_LOG=info ./javac -J--warm");
        assert!(said.contains("(warm)"), "{said}");
        (run(CONTAINER, &format!("{}/bin/javac", sandbox.jdk.home.display())).0, warm)
    };
    let (java, warm) = (0..ROUNDS).map(round).unzip();
    let [java, warm] = [java, warm].map(|times| Times::new(times).median());
    let mut report = Report::default();
    report.jdk = sandbox.jdk.version;
    report.note(
        "javac in a container",
        format!("java {} ms, from its image {} ms", millis(java), millis(warm)),
    );
    report.target("javac in a container: java / first run", java / warm, AtLeast(4.0));
    report.print();
    if report.all_met() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
