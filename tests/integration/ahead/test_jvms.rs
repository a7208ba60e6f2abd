//! The JVMs that a build starts are forked with their dependencies loaded, while the project's own classes change.

use harness::{Ran, Run, Sandbox, built, each_jdk, each_jdk_with, eventually, thorough};

use super::*;

/// As a build starts it.
fn child(sandbox: &Sandbox, arguments: &str) -> Command {
    let mut command = sandbox.program(built("launcher"));
    command.arg("--child-of").arg(&sandbox.jdk.home).args(arguments.split(' '));
    command
}

fn runs(sandbox: &Sandbox) -> u64 {
    sandbox.zygotes().iter().filter_map(|zygote| zygote["runs"].as_u64()).sum()
}

/// Compares a run with `java`'s. Returns what both have printed, and whether the run was forked.
#[track_caller]
fn compare_child(sandbox: &Sandbox, arguments: &str) -> (String, bool) {
    let before = runs(sandbox);
    let ran: Ran = child(sandbox, arguments).run();
    assert_eq!(ran, sandbox.program(&sandbox.bare_words(Way::Java)[0]).args(arguments.split(' ')).run());
    sandbox.settled_zygote();
    (ran.out(), runs(sandbox) > before)
}

/// Leaves the jars `repository/{runner,lib}.jar`, and two modules whose class `app.web.Own` says 1 and 2.
fn write_modules(sandbox: &Sandbox) {
    write_project(sandbox);
    let show = r#"public class Show { public Show(String[] a) {
        System.out.println(System.getProperty("java.class.path") + " " + System.getProperty("sun.java.command")); } }"#;
    sandbox.compile("v1", &[], &[("Show.java", show)]);
    sandbox.jar("repository/runner.jar", "", &["-C", "v1", "app/Main.class", "-C", "v1", "Show.class"]);
    sandbox.jar("repository/lib.jar", "Implementation-Version: 7", &["-C", "v1", "lib"]);
    shell(
        sandbox,
        "for n in 1 2; do mkdir -p m$n/target/classes/app; cp -r v$n/app/web m$n/target/classes/app; done",
    );
}

/// Returns the arguments that run it.
fn write_pointer(sandbox: &Sandbox, module: &str) -> String {
    let class_path = "../../../repository/runner.jar ../classes/ ../../../repository/lib.jar";
    let jar = format!("{module}/target/surefire/booter.jar");
    sandbox.jar(&jar, &format!("Main-Class: app.Main\nClass-Path: {class_path}"), &[]);
    format!("-jar {jar} Show")
}

#[test]
fn modules_with_the_same_dependencies_share_a_zygote_however_they_pass_their_class_path() {
    each_jdk(|sandbox| {
        write_modules(sandbox);
        let [first, second] = ["m1", "m2"].map(|module| write_pointer(sandbox, module));
        compare_child(sandbox, &first);
        compare_child(sandbox, &first);
        assert!(prepared(sandbox).0 > LIBRARY_CLASSES, "{}", sandbox.logs());
        let at = |name: &str| sandbox.path(name).canonicalize().unwrap().display().to_string();
        let listed = [&at("repository/runner.jar"), "m2/target/classes", &at("repository/lib.jar")].join(":");
        for (arguments, own) in
            [(first, "own=1"), (second, "own=2"), (format!("-cp {listed} app.Main Show"), "own=2")]
        {
            let (output, was_forked) = compare_child(sandbox, &arguments);
            assert!(was_forked && output.contains(own) && output.contains("lib.jar 7"), "{output}");
        }
    });
}

#[test]
fn a_modules_own_class_hides_a_dependencys_at_once_and_is_forked_after_one_rebuild() {
    if !thorough("several templates") {
        return;
    }
    let sandbox = &Sandbox::default();
    write_modules(sandbox);
    let [first, second] = ["m1", "m2"].map(|module| write_pointer(sandbox, module));
    compare_child(sandbox, &first);
    compare_child(sandbox, &first);
    shell(sandbox, "mkdir m2/target/classes/lib; cp v2/lib/C1.class m2/target/classes/lib");
    for (arguments, text, is_forked) in
        [(&second, "\n121", false), (&second, "\n121", true), (&first, "\n111", true)]
    {
        let (output, was_forked) = compare_child(sandbox, arguments);
        assert!(output.contains(text) && was_forked == is_forked, "{was_forked} {output}");
    }
}

#[test]
fn a_module_and_its_patch_are_edited_without_a_new_template_until_a_package_is_added() {
    if !thorough("several templates") {
        return;
    }
    each_jdk(|sandbox| {
        write_project(sandbox);
        let descriptor = [("module-info.java", "module app { requires lib; }")];
        shell(
            sandbox,
            "mkdir -p main/app patch/app; cp v1/app/Main.class main/app; cp -r v1/app/web patch/app",
        );
        sandbox.compile("main", &["--module-path", "lib.jar"], &descriptor);
        let command = "--module-path main:lib.jar --patch-module app=patch -m app/app.Main";
        let zygote = learn(sandbox, WARM, command);
        assert!(prepared(sandbox).1 > 0, "{}", sandbox.logs());
        shell(sandbox, "rm -r patch/app/web; cp v2/app/Main.class main/app; cp -r v2/app/web patch/app");
        assert!(compare(sandbox, WARM, command).contains("own=2 main=2"));
        assert_eq!(processes(&sandbox.settled_zygote()), processes(&zygote));
        let added = r#"package app.more; public class Added { public Added(String[] a) {
            System.out.println(getClass().getModule()); } }"#;
        sandbox.compile("patch", &[], &[("Added.java", added)]);
        assert!(compare(sandbox, WARM, &format!("{command} app.more.Added")).starts_with("module app"));
    });
}

/// It stands for a build tool, whose names are in `recipes/builds.toml`.
#[test]
fn a_builds_daemon_runs_directly_and_its_jvms_are_forked() {
    if !thorough("several zygotes") {
        return;
    }
    each_jdk(|sandbox| {
        write_modules(sandbox);
        let starter = |package: &str, name: &str, arguments: &str| {
            let source = format!(
                r#"package {package}; public class {name} {{ public static void main(String[] a) throws Exception {{
                String command = System.getProperty("java.home") + "/bin/java {arguments}";
                System.exit(new ProcessBuilder(command.split(" ")).inheritIO().start().waitFor()); }} }}"#
            );
            sandbox.compile("tool", &[], &[(&format!("{name}.java"), &source)]);
        };
        let daemon = "org.gradle.launcher.daemon.bootstrap";
        starter("org.gradle.launcher", "GradleMain", &format!("-cp tool {daemon}.GradleDaemon"));
        starter(daemon, "GradleDaemon", &write_pointer(sandbox, "m1"));
        let build = || launcher(sandbox, &["--warm"], "-cp tool org.gradle.launcher.GradleMain").run();
        let first = build();
        assert!(first.ok().contains("own=1") && first.err().is_empty(), "{first:?}");
        eventually("both zygotes have served a run", || {
            assert_eq!(build(), first);
            sandbox.zygotes().iter().filter(|zygote| zygote["runs"].as_u64() > Some(0)).count() == 2
        });
        let mut programs: Vec<_> = sandbox.zygotes().iter().map(|it| it["program"].to_string()).collect();
        programs.sort();
        assert_eq!(programs, [r#""app.Main""#, r#""org.gradle.launcher.GradleMain""#]);
    });
}

#[test]
fn a_hung_run_is_listed_and_answers_to_its_own_pid_and_its_clients() {
    each_jdk_with(
        "the module jdk.jcmd",
        |jdk| jdk.has_module("jdk.jcmd") && jdk.home.join("bin/jstack").exists(),
        |sandbox| {
            let hang = r#"public class Hang { public static void main(String[] a) throws Exception {
                System.out.println(ProcessHandle.current().pid()); System.in.read(); } }"#;
            sandbox.compile("classes", &[], &[("Hang.java", hang)]);
            let mut run = launcher(sandbox, PLAIN, "-Dkey=value -cp classes Hang word").start();
            let (worker, client) = (run.line().trim().to_owned(), run.pid().to_string());
            let tool = |name: &str, arguments: &[&str]| sandbox.jdk.tool(name).args(arguments).run().ok();
            let line = format!("{worker} Hang word -Xcheck:jni -Dkey=value");
            eventually("jps lists the worker", || tool("jps", &["-mv"]).lines().any(|it| it == line));
            for pid in [&client, &worker] {
                assert!(tool("jstack", &[pid]).contains("at Hang.main"));
                assert!(tool("jcmd", &[pid, "VM.system_properties"]).contains("key=value"));
            }
            assert_eq!(run.finish().ok(), "");
            assert!(!tool("jps", &["-q"]).lines().any(|pid| pid == worker));
            for file in [format!("/tmp/.attach_pid{worker}"), format!("/tmp/.java_pid{client}")] {
                assert!(std::fs::symlink_metadata(&file).is_err(), "{file} is left");
            }
        },
    );
}
