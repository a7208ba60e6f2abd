//! A template must not read what a program may still configure, since the JDK keeps what it has read.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use harness::{Run, Sandbox, Way, available, classes, each_jdk, eventually, signal, thorough};
use nix::sys::signal::Signal::SIGTERM;

use crate::{as_java_does, pid_of};

/// Beginnings of the names of properties that a template may read, and why that does no harm.
const PROPERTIES: &[(&[&str], &str)] = &[
    (
        &["java.class.path", "sun.jnu.encoding", "user.dir"],
        "the launcher reads these, and each run sets its own",
    ),
    (
        &[
            "user.language",
            "user.country",
            "user.region",
            "user.script",
            "user.variant",
            "user.extensions",
            "java.locale.useOld",
        ],
        "java has fixed its locale by the time it has loaded the main class, which a test below confirms",
    ),
    (&["java.security.debug", "java.security.auth.debug"], "java reads these as it defines the main class"),
    (
        &[
            "java.lang.invoke.stringConcat",
            "jdk.disableSerialConstructorChecks",
            "jdk.internal.lambda.",
            "jdk.invoke.LambdaMetafactory.",
            "jdk.reflect.useNativeAccessorOnly",
            "jdk.traceVirtualThreadLocals",
            "sun.nio.fs.chdirAllowed",
        ],
        "these are switches for debugging the JDK, which docs/forking.md tells users to give on the command line",
    ),
];

/// Beginnings of the paths that a template may use and `java` does not, and why that does no harm.
const FILES: &[(&[&str], &str)] = &[
    (
        &["/proc/", "/dev/null", "/dev/tty", "/sys/"],
        "they describe the process, and nothing is kept from them",
    ),
    (
        &["/usr/share/locale"],
        "glibc looks for translations of its messages, as it would in the run; the locale is in the key",
    ),
];

fn unaccounted<'a>(names: impl IntoIterator<Item = &'a str>, accounts: &[(&[&str], &str)]) -> Vec<&'a str> {
    let is_accounted =
        |name: &str| accounts.iter().flat_map(|(starts, _)| *starts).any(|start| name.starts_with(start));
    names.into_iter().filter(|name| !is_accounted(name)).collect()
}

/// Runs a program that needs many classes of the JDK, so that the next template loads those too.
fn learn(sandbox: &Sandbox) {
    sandbox.run(Way::Require, &["fixture.Exact", "ipv4"]).ok();
    assert!(sandbox.settled_zygote()["learned_classes"].as_u64().unwrap() >= 20);
}

#[test]
fn settings_made_in_main_take_effect() {
    each_jdk(|sandbox| {
        learn(sandbox);
        assert_eq!(as_java_does(sandbox, "\"$@\" fixture.Exact ipv4"), "[/0.0.0.0]\n");
        assert_eq!(as_java_does(sandbox, "\"$@\" fixture.Exact merge-sort"), "[[mergeSort]]\n");
        assert!(!as_java_does(sandbox, "\"$@\" fixture.Exact locale").is_empty());
    });
}

/// Oldest first. The names are separated by spaces.
fn properties_of_each_template(sandbox: &Sandbox) -> Vec<String> {
    let log = sandbox.logs();
    log.lines().filter_map(|line| Some(line.split_once("read the properties ")?.1.into())).collect()
}

#[test]
fn preparing_a_large_program_fixes_no_more_settings() {
    if !thorough("preparing a large program") {
        return;
    }
    each_jdk(|sandbox| {
        sandbox.jar("app.jar", "", &["-C", classes(), "fixture"]);
        for class_path in [classes(), "app.jar"] {
            let run = |way, case| sandbox.run(way, &["-cp", class_path, "fixture.Exact", case]).ok();
            run(Way::Require, "many-classes");
            assert!(sandbox.settled_zygote()["learned_classes"].as_u64().unwrap() >= 400);
            let lists = properties_of_each_template(sandbox);
            let first: Vec<_> = lists[0].split(' ').collect();
            let more = lists.last().unwrap().split(' ').filter(|name| !first.contains(name));
            assert_eq!(unaccounted(more, PROPERTIES), [""; 0], "{class_path}");
            for case in ["jar-handler", "merge-sort", "ipv4"] {
                assert_eq!(run(Way::Require, case), run(Way::Java, case));
            }
            sandbox.stop();
            fs::remove_dir_all(sandbox.runtime_dir()).unwrap();
        }
    });
}

#[test]
fn every_property_that_a_template_reads_is_accounted_for() {
    each_jdk(|sandbox| {
        learn(sandbox);
        let lists = properties_of_each_template(sandbox);
        let read: BTreeSet<_> = lists.iter().flat_map(|list| list.split(' ')).collect();
        assert!(lists.len() >= 2 && read.contains("java.class.path"), "{lists:?}");
        assert_eq!(unaccounted(read, PROPERTIES), [""; 0]);
    });
}

/// The paths that the VM's threads passed to the kernel, with process ids made alike.
fn paths_in(trace: &str) -> BTreeSet<String> {
    let from_the_vm = trace.lines().skip_while(|line| !line.contains("libjvm.so\", O_RDONLY"));
    let paths = from_the_vm.filter_map(|line| line.split('"').nth(1));
    paths.filter(|path| path.starts_with('/')).map(String::from).collect()
}

#[test]
fn every_file_that_a_template_reads_is_accounted_for() {
    if !available("strace", Path::new("/usr/bin/strace").exists()) {
        return;
    }
    each_jdk(|sandbox| {
        let trace = "exec strace -f -qq --seccomp-bpf -o trace -e trace=open,openat \"$@\"";
        sandbox.script(trace, &sandbox.words(Way::Java, &["fixture.Exact"])).run();
        let under_java = paths_in(&sandbox.read("trace"));
        let mut zygote =
            sandbox.script(trace, &sandbox.words(Way::Direct, &["--zygote", "fixture.Exact"])).start();
        eventually("the template is frozen", || {
            sandbox.zygotes().iter().any(|zygote| zygote["state"] == "ready")
        });
        signal(pid_of(&sandbox.zygotes()[0], "pid"), SIGTERM);
        zygote.finish().ok();
        let in_template = paths_in(&sandbox.read("trace"));
        assert!(in_template.iter().any(|path| path.ends_with("lib/modules")), "{in_template:?}");
        // The template's libraries are watched, and so is the rest of the JDK through its release file.
        let is_library = |path: &str| {
            path.contains(".so")
                || path.ends_with("/release")
                || fs::canonicalize(path).is_ok_and(|real| real.ends_with("lib/modules"))
        };
        let extra = in_template.difference(&under_java).map(String::as_str).filter(|path| !is_library(path));
        assert_eq!(unaccounted(extra, FILES), [""; 0]);
    });
}
