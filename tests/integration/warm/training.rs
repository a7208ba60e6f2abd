//! `--train`, and the options that must not reach a child JVM.

use harness::{Run, Sandbox, Way, classes, thorough};

use super::{launcher, runs_as_java, script, settled, warm_up};

#[test]
fn a_trained_program_is_warm_anywhere_and_after_a_new_version() {
    if !thorough("training for several versions") {
        return;
    }
    let sandbox = Sandbox::default();
    let build = || sandbox.jar("tool.jar", "Main-Class: fixture.Tool", &["-C", classes(), "fixture"]);
    build();
    ["project/in", "project/unread", "other/file"]
        .into_iter()
        .for_each(|file| drop(sandbox.write(file, file)));
    let train = "cd project; A=hunter2 \"$@\" -Da=hunter2 -jar ../tool.jar fresh $PWD/in";
    let trained = script(&sandbox, Way::Direct, &["--train"], train).run();
    trained.fails(0, &["kept this run, with 1 file", "recipes/fixture.Tool", "the program will be warm"]);
    assert!(trained.out().starts_with("hunter2 hunter2") && sandbox.read("project/out") == "PROJECT/IN");
    let stored = sandbox.script("cd config; grep -rl hunter2 .; find . -type f | sort", &[]).run().out();
    assert_eq!(
        stored,
        "./launcher/recipes/fixture.Tool/program.txt\n./launcher/recipes/fixture.Tool/recipe.toml\n./launcher/recipes/fixture.Tool/sample-1/in\n"
    );

    std::fs::remove_dir_all(sandbox.path("project")).unwrap();
    let run = format!("cd other; \"$@\" -jar {} fresh file", sandbox.path("tool.jar").display());
    for _ in 0..2 {
        warm_up(&sandbox, &run);
        assert!(runs_as_java(&sandbox, &run));
        build();
        // This run finds the change, and the next one starts a rehearsal.
        assert!(!runs_as_java(&sandbox, &run));
    }
    launcher(&sandbox, &["--forget", "fixture.Tool"]).ok();
    assert!(!runs_as_java(&sandbox, &run));
    launcher(&sandbox, &["--forget", "../recipes"]).fails(1, &["no recipe called"]);
}

#[test]
fn a_run_that_cannot_be_rehearsed_gets_the_reason() {
    let sandbox = Sandbox::default();
    ["project/in", "user/file"].into_iter().for_each(|file| drop(sandbox.write(file, "")));
    for (command, reason) in [
        ("\"$@\" fixture.Tool network in", "tried to use the network"),
        ("\"$@\" fixture.Probe closed $VICTIM", "tried to change"),
        ("truncate -s 65M big; \"$@\" fixture.Probe child head -c 1 big", "at most 10000 files and 64 MiB"),
        ("\"$@\" -XX:+UseZGC fixture.Greeter", "ZGC"),
    ] {
        let ran = script(&sandbox, Way::Direct, &["--train"], &format!("cd project; {command}")).run();
        ran.fails(0, &["not kept as a sample", reason]);
    }
    assert_eq!(sandbox.script("ls -A config/launcher/recipes", &[]).run().ok(), "");
}

#[test]
fn a_sample_gets_a_file_that_is_read_only_once_the_project_has_moved() {
    let sandbox = Sandbox::default();
    let source = r#"import java.nio.file.*;
        public class Build {
          public static void main(String[] arguments) throws Exception {
            Path source = Path.of("source").toAbsolutePath();
            boolean isCurrent = Files.exists(source) && Files.readString(Path.of("built")).equals("" + source);
            System.exit(Files.exists(Path.of("unread")) && (isCurrent || Files.readString(source).equals("text")) ? 0 : 1);
          }
        }"#;
    sandbox.compile("build", &[], &[("Build.java", source)]);
    ["project/source", "project/unread"].into_iter().for_each(|file| drop(sandbox.write(file, "text")));
    let train = "cd project; printf %s \"$(pwd -P)/source\" >built; \"$@\" -cp ../build Build";
    script(&sandbox, Way::Direct, &["--train"], train).run().fails(0, &["kept this run"]);
    let kept = |name| sandbox.read(&format!("config/launcher/recipes/Build/sample-1/{name}"));
    assert_eq!([kept("source"), kept("unread")], ["text", "\0\0\0\0"]);
}

#[test]
fn training_says_why_a_program_will_not_be_warm() {
    let sandbox = Sandbox::default();
    sandbox.write("in", "");
    let ran = script(&sandbox, Way::Direct, &["--train"], "\"$@\" fixture.Tool jdk-field in").run();
    ran.fails(0, &["kept this run", "will not make the program warm", "an object of its own", "use --train"]);
}

#[test]
fn a_recipe_is_for_later_versions_of_its_program_and_not_for_its_namesakes() {
    if !thorough("training for several programs") {
        return;
    }
    let sandbox = Sandbox::default();
    sandbox.write("in", "");
    for jar in ["count-1.0.jar", "count-1.1.jar", "copy-1.0.jar"] {
        sandbox.jar(jar, "Main-Class: fixture.Tool", &["-C", classes(), "fixture"]);
    }
    let run = |jar| format!("\"$@\" -jar {jar} counter in");
    script(&sandbox, Way::Direct, &["--train"], &run("count-1.0.jar")).run().fails(0, &["will be warm"]);
    assert!(!runs_as_java(&sandbox, &run("copy-1.0.jar")));
    assert_eq!(settled(&sandbox), "");
    warm_up(&sandbox, &run("count-1.1.jar"));
    let ran = script(&sandbox, Way::Direct, &["--train"], &run("copy-1.0.jar")).run();
    ran.fails(0, &["sample 1 of the recipe", "recipes/fixture.Tool-2"]);
}

#[test]
fn a_child_process_of_a_trained_run_is_not_disturbed_and_its_files_are_kept() {
    if !thorough("training with a child process") {
        return;
    }
    let sandbox = Sandbox::default();
    // dash does not have a call restarted when a child ends during it.
    let steps = "for i in $(seq 300); do true & [ -f steps ] || echo missing; done; wait; cat data/*; echo made >made";
    sandbox.write("project/steps", steps);
    ["project/data/a", "project/unread"].into_iter().for_each(|file| drop(sandbox.write(file, "text\n")));
    let ran =
        script(&sandbox, Way::Direct, &["--train"], "cd project; \"$@\" fixture.Tool shell steps").run();
    assert_eq!(ran.out(), "text\n0\n", "{ran:?}");
    let stored =
        sandbox.script("cd config/launcher/recipes/*/sample-1; find . -type f | sort", &[]).run().out();
    assert_eq!(stored, "./data/a\n./steps\n");
}

#[test]
fn options_for_one_program_do_not_reach_its_children() {
    if !thorough("training with options") {
        return;
    }
    let sandbox = Sandbox::default();
    sandbox.write("runs.txt", "statics");
    for (options, inherited) in
        [("--fork=require --warmup runs.txt --warmup-runs 2", "--fork=require\n"), ("--train", "\n")]
    {
        let mut run =
            script(&sandbox, Way::Direct, &[], "\"$@\" fixture.Probe child printenv LAUNCHER_OPTIONS");
        assert_eq!(run.env("LAUNCHER_OPTIONS", options).run().ok(), inherited);
    }
}

#[test]
fn a_warm_up_that_outdates_its_own_zygote_is_refused_and_not_repeated() {
    let sandbox = Sandbox::default();
    let source = r#"import java.nio.file.*; public class W { public static void main(String[] a) throws Exception {
        Files.writeString(Path.of("count"), "x", StandardOpenOption.CREATE, StandardOpenOption.APPEND);
        W.class.getResource("result"); Files.writeString(Path.of("result"), "r"); }}"#;
    sandbox.compile(".", &[], &[("W.java", source)]);
    sandbox.write("runs.txt", "go");
    let run = |way| sandbox.run(way, &["--warmup", "runs.txt", "-cp", ".", "W"]);
    run(Way::Require).fails(125, &["warm-up changes", "result"]);
    run(Way::Fork).ok();
    run(Way::Require).fails(125, &["remembered"]);
    assert_eq!(sandbox.read("count"), "xxx", "two warm-ups and one direct run");
}
