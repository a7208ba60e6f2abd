//! Real programs.

use std::path::Path;

use harness::{
    CHECKSTYLE, JAVAC, Jdk, Run, Sandbox, Way, all_jdks, available, built, debian, each_jdk, each_jdk_with,
    thorough,
};

fn same_every_way(sandbox: &Sandbox, arguments: &[&str], status: i32, shown: &str) {
    let expected = sandbox.run(Way::Java, arguments);
    assert!(
        expected.status.code() == Some(status) && (expected.out() + &expected.err()).contains(shown),
        "{expected:?}"
    );
    assert_eq!(sandbox.run(Way::Direct, arguments), expected);
    assert_eq!(sandbox.run(Way::Require, arguments), expected);
    assert!(sandbox.settled_zygote()["learned_classes"].as_u64().unwrap() > 500);
    assert_eq!(sandbox.run(Way::Require, arguments), expected, "after learning");
}

#[test]
fn clojure() {
    if !thorough("Clojure after learning") {
        return;
    }
    let Some(jar) = debian(&["clojure"]) else { return };
    each_jdk(|sandbox| {
        same_every_way(
            sandbox,
            &["-cp", &jar, "clojure.main", "-e", "(println (reduce + (range 10))) (System/exit 4)"],
            4,
            "45",
        );
    });
}

#[test]
fn checkstyle() {
    if !thorough("Checkstyle") {
        return;
    }
    let Some(jars) = debian(CHECKSTYLE) else { return };
    each_jdk(|sandbox| {
        sandbox.write("A.java", "class A { int x=1; }\n");
        let arguments =
            ["-cp", &jars, "com.puppycrawl.tools.checkstyle.Main", "-c", "/sun_checks.xml", "A.java"];
        let errors = sandbox.run(Way::Java, &arguments).status.code().unwrap();
        same_every_way(sandbox, &arguments, errors, "[WhitespaceAround]");
    });
}

#[test]
fn javac() {
    if !thorough("javac after learning") {
        return;
    }
    each_jdk_with("javac", Jdk::can_compile, |sandbox| {
        sandbox.write("Bad.java", "class Bad { int x = \"\"; }");
        same_every_way(sandbox, &["-m", JAVAC, "Bad.java"], 1, "incompatible types");
        sandbox.write("Good.java", "class Good { Runnable r = () -> {}; }");
        let compiled = [Way::Java, Way::Require].map(|way| {
            sandbox.run(way, &["-m", JAVAC, "-d", &format!("{way:?}"), "Good.java"]).ok();
            std::fs::read(sandbox.path(&format!("{way:?}/Good.class"))).unwrap()
        });
        assert_eq!(compiled[0], compiled[1]);
    });
}

#[test]
fn debian_scripts_fork_through_a_link_named_java() {
    if !thorough("Debian's scripts") {
        return;
    }
    // Debian's ant asks for a security manager, which the newest JDKs reject.
    let sandbox = Sandbox::with(all_jdks().iter().find(|jdk| jdk.can_compile()).unwrap());
    if !available(
        "ant and clojure",
        ["/usr/bin/ant", "/usr/bin/clojure"].iter().all(|tool| Path::new(tool).exists()),
    ) {
        return;
    }
    sandbox.write("build.xml", "<project><echo message='worker: ${w}'/></project>");
    sandbox.write("shim/bin/.keep", "");
    std::os::unix::fs::symlink(built("launcher"), sandbox.path("shim/bin/java")).unwrap();
    let script = r#"export PATH=$PWD/shim/bin:$PATH JAVACMD=$PWD/shim/bin/java LAUNCHER_OPTIONS=--fork=require LAUNCHER_LOG=info
        clojure -e '(zygote.Zygote/isWorker)' && ant -q -Dw=yes"#;
    let ran = sandbox.script(script, &[]).run();
    assert!(ran.ok().starts_with("true\n") && ran.out().contains("worker: yes"), "{ran:?}");
    assert_eq!(ran.err().matches(": forked: worker").count(), 2, "{ran:?}");
}
