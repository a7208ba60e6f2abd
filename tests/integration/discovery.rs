//! Finding the JDK, and saying so when there is none.

use std::os::unix::fs::{PermissionsExt, symlink};

use harness::{Run, Sandbox, Way, all_jdks, available, built, classes, jdks};

#[test]
fn every_supported_version_is_tested() {
    // Leaving out the middle ones on request is no skip, as long as they are there.
    let used: Vec<_> = if jdks().len() > 1 { all_jdks().iter().collect() } else { jdks() };
    let tested: Vec<u32> = used.iter().map(|jdk| jdk.version).collect();
    let what = format!("JDK 11, 17, 21 and 25, and this run has only {tested:?}");
    available(&what, [11, 17, 21, 25].iter().all(|version| tested.contains(version)));
}

/// Runs the test above in a process of its own, since the harness reads its settings only once.
#[test]
fn the_suite_reports_a_mistyped_or_missing_jdk() {
    let sandbox = Sandbox::default();
    let run = |jdks: &str, everything: &str| {
        let mut suite = sandbox.program(std::env::current_exe().unwrap());
        suite.args(["--exact", "discovery::every_supported_version_is_tested"]);
        suite.env("LAUNCHER_TEST_JDKS", jdks).env("LAUNCHER_TEST_ALL", everything).run()
    };
    let home = sandbox.jdk.home.to_str().unwrap();
    for (jdks, everything, complaint) in [
        ("", "", "not the home of JDK"),
        (&format!("{home}:mistyped"), "", "\"mistyped\", which is not the home of JDK"),
        (home, "1", "allows no skip"),
    ] {
        let ran = run(jdks, everything);
        assert!(!ran.status.success() && ran.out().contains(complaint), "{ran:?}");
    }
    let ran = run(home, "");
    assert!(ran.status.success() && ran.err().contains("SKIPPED"), "{ran:?}");
}

#[test]
fn a_bad_jdk_gets_one_clear_line() {
    let sandbox = Sandbox::default();
    sandbox.write("broken/lib/server/libjvm.so", "not a library");
    sandbox.write("old/release", "JAVA_VERSION=\"1.8.0_402\"\n");
    for (home, words) in [
        ("absent", ["JAVA_HOME is", "not a JDK"]),
        ("broken", ["cannot load", "libjvm.so: file too short"]),
        ("old", ["is Java 8", "11 or later"]),
    ] {
        for (way, status) in
            [(Way::Direct, 1), (Way::Fork, 1), (Way::Require, if home == "broken" { 125 } else { 1 })]
        {
            let ran = sandbox.command(way, &["fixture.Greeter"]).env("JAVA_HOME", sandbox.path(home)).run();
            ran.fails(status, &words);
            assert_eq!(ran.err().lines().count(), 1, "{ran:?}");
        }
    }
}

#[test]
fn no_jdk_anywhere_gets_one_clear_line() {
    let sandbox = Sandbox::default();
    if available("mount namespaces", sandbox.program("unshare").args(["-rm", "true"]).run().status.success())
    {
        let script = r#"unshare -rm sh -c 'for d in /usr/lib/jvm /usr/lib64/jvm /usr/java /opt; do
            [ ! -d $d ] || mount -t tmpfs none $d; done; JAVA_HOME= PATH= "$0" Main' "$1""#;
        sandbox
            .script(script, &sandbox.bare_words(Way::Direct))
            .run()
            .fails(1, &["no JDK found", "JAVA_HOME"]);
    }
}

#[test]
fn linked_as_java_it_finds_the_real_one() {
    let sandbox = Sandbox::with(jdks()[0]);
    let home = sandbox.jdk.home.display();
    let wrapper = sandbox.write("wrapper/java", format!("#!/bin/sh\nexec {home}/bin/java \"$@\"\n"));
    std::fs::set_permissions(wrapper, PermissionsExt::from_mode(0o755)).unwrap();
    sandbox.write("shim/bin/.keep", "");
    symlink(built("launcher"), sandbox.path("shim/bin/java")).unwrap();
    for real in [sandbox.jdk.home.join("bin"), sandbox.path("wrapper")] {
        for java_home in [sandbox.path("shim"), "".into()] {
            let mut java = sandbox.program(sandbox.path("shim/bin/java"));
            java.env("PATH", format!("{}:{}", sandbox.path("shim/bin").display(), real.display()))
                .env("JAVA_HOME", java_home);
            let shown = java.args(["-cp", classes(), "fixture.Echo", "properties"]).run().ok();
            assert!(shown.contains(&format!("java.home={home},")), "{shown}");
        }
    }
    let help = |program| sandbox.program(program).arg("--help").run().ok();
    assert_eq!(help(sandbox.path("shim/bin/java")), help(sandbox.jdk.home.join("bin/java")));
    assert!(help(built("launcher")).contains("--fork=require"));
}
