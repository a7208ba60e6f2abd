//! Whatever a zygote was built from takes effect on the very next run.

use std::fs;

use harness::{Run, Sandbox, Way, built, eventually, is_alive, jdks, thorough};

use crate::{compile_library, last_number, pid_of};

/// Leaves folders `1` and `2`, each with a `demo.Value` of the same size, and `main` and `app`.
fn prepare() -> Sandbox {
    let sandbox = Sandbox::default();
    let main = "package demo; public class Main { public static void main(String[] a) { System.out.print(Value.get()); } }";
    for n in ["1", "2"] {
        let value = format!("package demo; class Value {{ static int get() {{ return {n}; }} }}");
        sandbox.compile(
            n,
            &[],
            &[("Value.java", &value), ("Main.java", main), ("module-info.java", "module app {}")],
        );
        sandbox.jar(&format!("{n}.jar"), "", &["--no-compress", "-C", n, "."]);
    }
    sandbox.write("classes.txt", "demo.Value");
    sandbox.jar("linked.jar", "Main-Class: demo.Main\nClass-Path: early%20one.jar lib/app.jar", &[]);
    sandbox
}

#[test]
fn changed_code_takes_effect_at_once() {
    let mut sandbox = prepare();
    let overwrite = "touch -r lib/app.jar time; cat 2.jar > lib/app.jar; touch -r time lib/app.jar";
    let step = if thorough("two thirds of the kinds of change") { 1 } else { 3 };
    for jdk in jdks() {
        sandbox.jdk = jdk;
        let cases = [
            ("-cp lib/app.jar demo.Main", overwrite),
            ("-cp lib/app.jar demo.Main", "cp 2.jar new; mv new lib/app.jar"),
            ("-cp link demo.Main", "ln -sfn 2 link"),
            ("-cp dir demo.Main", "cp -p 2/demo/Value.class dir/demo"),
            ("-cp early:lib/app.jar demo.Main", "mkdir early/demo; cp 2/demo/Value.class early/demo"),
            ("-cp absent:lib/app.jar demo.Main", "cp -r 2 absent"),
            ("-jar linked.jar", overwrite),
            ("-jar linked.jar", "cp 2.jar 'early one.jar'"),
            ("-cp 'early/*:lib/*' demo.Main", "cp 2.jar early"),
            ("-p lib -m app/demo.Main", overwrite),
            ("-p dir -m app/demo.Main", "cp -p 2/demo/Value.class dir/demo"),
        ];
        for (options, change) in cases.into_iter().step_by(step) {
            let reset = "rm -rf lib dir early* absent link; mkdir lib early; cp 1.jar lib/app.jar; cp -r 1 dir; ln -s 1 link";
            let run = format!("\"$@\" --preload classes.txt {options}");
            let script = format!("{reset}; {run}; {run}; {change}; {run}");
            assert_eq!(
                sandbox.script(&script, &sandbox.words(Way::Require, &[])).run().ok(),
                "112",
                "{options}: {change}"
            );
            assert_eq!(sandbox.zygotes().len(), 1, "the old one retired");
            sandbox.stop();
        }
    }
}

#[test]
fn learned_classes_are_watched_too() {
    let sandbox = Sandbox::default();
    let parts: String = (0..30)
        .map(|n| format!("class C{n} {{ public String toString() {{ return \"old\"; }} }}\n"))
        .collect();
    let main = r#"public class Main { public static void main(String[] a) throws Exception { Object last = null;
        for (int i = 0; i < 30; i++) last = Class.forName("C" + i).getDeclaredConstructor().newInstance(); System.out.print(last); }}"#;
    sandbox.compile(".", &[], &[("Main.java", &(parts + main))]);
    let run = || sandbox.run(Way::Require, &["-cp", ".", "Main"]).ok();
    assert_eq!(run(), "old");
    let before = sandbox.settled_zygote();
    sandbox.write("unrelated.txt", "");
    assert_eq!(run(), "old");
    assert_eq!(sandbox.zygotes()[0]["pid"], before["pid"], "other files in a class directory do not matter");
    sandbox.compile(".", &[], &[("C29.java", "class C29 { public String toString() { return \"new\"; } }")]);
    assert_eq!(run(), "new");
}

#[test]
fn changed_lists_and_libraries_take_effect_at_once() {
    if !thorough("a zygote for each change") {
        return;
    }
    let sandbox = Sandbox::default();
    sandbox.write("classes.txt", "");
    let run = || {
        sandbox
            .run(
                Way::Require,
                &["--preload", "classes.txt", "--warmup", "warmup.txt", "fixture.Ledger", "run", "0"],
            )
            .ok()
    };
    for line in ["a 0", "b 0"] {
        sandbox.write("warmup.txt", line);
        run();
    }
    sandbox.write("classes.txt", "fixture.Preloaded");
    run();
    assert_eq!(
        (sandbox.read("ledger"), sandbox.read("boots")),
        ("a\nrun\nb\nrun\nb\nrun\n".into(), "boot\n".into())
    );
    for value in [1, 5] {
        compile_library(&sandbox, value);
        let output = sandbox.run(Way::Require, &["--natives", "library.so", "fixture.Library"]).ok();
        assert!(output.starts_with(&format!("{value} 2")), "{output}");
    }
}

#[test]
fn a_replaced_jdk_or_launcher_retires_the_zygote_and_its_workers_finish() {
    let sandbox = Sandbox::with(jdks()[0]);
    sandbox.link_jdk();
    sandbox.program("cp").arg(built("launcher")).arg("launcher").run().ok();
    let start = || {
        let mut launcher = sandbox.program(sandbox.path("launcher"));
        launcher
            .env("JAVA_HOME", sandbox.path("jdk"))
            .args(&sandbox.words(Way::Require, &["fixture.Probe", "lines"])[1..])
            .start()
    };
    for (file, original) in
        [("jdk/release", sandbox.jdk.home.join("release")), ("launcher", built("launcher"))]
    {
        let mut old_run = start();
        let (worker, old) = (last_number(&old_run.line()), pid_of(&sandbox.zygotes()[0], "pid"));
        sandbox.program("cp").arg(original).arg("replacement").run().ok();
        fs::rename(sandbox.path("replacement"), sandbox.path(file)).unwrap();
        start().finish().ok();
        assert!(matches!(&sandbox.zygotes()[..], [new] if pid_of(new, "pid") != old), "{file}");
        assert!(is_alive(worker));
        old_run.send("still here\n");
        assert_eq!(old_run.finish().ok(), "got still here\n");
        eventually("the old supervisor has gone", || !is_alive(old));
    }
}
