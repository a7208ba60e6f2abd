//! Learning from builds, with a small build tool whose steps are known.

use std::fs;

use harness::{Run, Sandbox, Way, eventually, is_alive, signal, thorough};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::{listed, runs_as_java, script, settled};

const RECIPE: &str = r#"
    format = 1
    main_classes = ["fixture.Builder"]
    plain_loaders = ["java.net.URLClassLoader"]
    [learn]
    project_file = "build.txt"
    goals = ["build"]
    outputs = ["out"]
    program_outputs = ["out/main"]
    plug_in_separator = ":"
    unrehearsed_goals = ["serve"]
    arguments = ["--rehearsed"]
    offline_arguments = ["--offline"]
    [[sample]]
"#;
const BUILD: &str = "cd project; \"$@\" fixture.Builder";

fn project(steps: &str) -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("config/launcher/recipes/builder/recipe.toml", RECIPE);
    sandbox.write("config/launcher/recipes/builder/files/build.txt", "");
    sandbox.write("project/build.txt", steps);
    sandbox
}

fn build(sandbox: &Sandbox, settings: &str, goals: &str) {
    script(sandbox, Way::Require, &["--warm"], &format!("{settings}\n{BUILD} {goals}")).run().ok();
}

/// The last argument of each learned sample, and how it exits.
fn learned(sandbox: &Sandbox) -> Vec<String> {
    assert_eq!(settled(sandbox), "ready", "{}", listed(sandbox));
    let describe = |sample: &Value| {
        assert!(sample["reason"].is_null(), "{sample}");
        format!(
            "{} {}",
            sample["arguments"].as_array().unwrap().last().unwrap().as_str().unwrap(),
            sample["status"]
        )
    };
    listed(sandbox)["learned"].as_array().unwrap().iter().map(describe).collect()
}

fn find_scratch(sandbox: &Sandbox, name: &str) -> String {
    sandbox.script(&format!("find ../runtime config -name '{name}' 2>/dev/null"), &[]).run().out()
}

#[test]
fn large_files_and_the_network_do_not_cut_learning_short_and_no_file_is_kept() {
    if !thorough("a rehearsal of a build with large files") {
        return;
    }
    let sandbox =
        project("build end pack\nbuild resource model.bin\nbuild resource local.properties\nbuild online 9");
    sandbox.write("project/local.properties", "password=word-from-the-project");
    let large = "cd project; truncate -s 300M pack model.bin; echo 42 >>pack";
    sandbox.script(large, &[]).run().ok();
    build(&sandbox, "unset LAUNCHER_MAX_CACHE", "build");
    assert_eq!(learned(&sandbox), ["build 0"]);
    assert_eq!(listed(&sandbox)["learned"][0]["arguments"][1], "--offline");
    assert_eq!(sandbox.zygotes()[0]["images"]["warm"]["state"], "saved");
    assert_eq!(sandbox.script("grep -rla word-from ../cache", &[]).run().out(), "");
    assert_eq!(sandbox.script("find ../cache/samples -type f -printf %f", &[]).run().ok(), "sample.json");
    eventually("no scratch directory is left", || find_scratch(&sandbox, "scratch-*").is_empty());
    assert_eq!(fs::metadata(sandbox.path("project/model.bin")).unwrap().len(), 300 << 20);
}

#[test]
fn no_test_runs_and_a_goal_that_is_named_runs_none_of_the_projects_classes() {
    let steps = "build compile out/tests/Own.class\nbuild run out/tests/Own\nbuild compile out/main/Own.class\n\
                 build compile elsewhere/main/Own.class\nbuild run elsewhere/main/Own\n\
                 tool:check run out/main/Own\ntool:serve run out/main/Own";
    let sandbox = project(steps);
    // Under confinement, each of the two would fail the sample.
    let mark =
        format!("new java.io.FileOutputStream(\"{}\", true).write('x');", sandbox.path("mark").display());
    let own = format!(
        "public class Own {{ static {{ try {{ {mark} }} catch (Exception denied) {{ throw new Error(denied); }} }}
           @Deprecated public static void check() throws Exception {{ {mark} }} }}"
    );
    sandbox.compile("project", &[], &[("Own.java", &own)]);
    fs::rename(sandbox.path("project/Own.class"), sandbox.path("project/Own.class.source")).unwrap();
    let class = fs::read(sandbox.path("project/Own.class.source")).unwrap();
    build(&sandbox, "", "build tool:check tool:serve");
    assert_eq!(learned(&sandbox), ["build 0", "tool:check 0"]);
    assert_eq!(sandbox.read("mark"), "xxxxxxxx");
    assert_eq!(fs::read(sandbox.path("project/out/main/Own.class")).unwrap(), class);
    assert!(runs_as_java(&sandbox, &format!("{BUILD} build tool:check")));
}

#[test]
fn a_build_can_run_the_programs_own_classes_as_it_would_a_processor() {
    if !thorough("another rehearsal of a build") {
        return;
    }
    let sandbox = project("build compile out/main/Own.class\nbuild run out/main/Own\nbuild end out/made");
    let own = r#"public class Own { @Deprecated public static void check() throws Exception {
        java.nio.file.Files.writeString(java.nio.file.Path.of("out/made"), "42 "); } }"#;
    sandbox.compile("project", &[], &[("Own.java", own)]);
    fs::rename(sandbox.path("project/Own.class"), sandbox.path("project/Own.class.source")).unwrap();
    build(&sandbox, "", "build");
    assert_eq!(learned(&sandbox), ["build 0"]);
}

#[test]
fn only_a_change_that_leaves_a_plug_in_cold_has_a_sample_taken_again() {
    if !thorough("two rehearsals of a build") {
        return;
    }
    let sandbox = project("");
    let parts: String =
        (1..30).map(|number| format!("class Part{} extends Part{number} {{}} ", number - 1)).collect();
    let source = format!("{parts} class Part29 {{}} public class Plugin extends Part0 {{}} class Rest {{}}");
    sandbox.compile("plugin", &[], &[("Plugin.java", &source)]);
    sandbox.jar("first.jar", "", &["-C", "plugin", "."]);
    fs::copy(sandbox.path("first.jar"), sandbox.path("second.jar")).unwrap();
    let samples_after = |jar: &str, remark: &str| {
        sandbox
            .write("project/build.txt", format!("build plug-in {}\n{remark}", sandbox.path(jar).display()));
        build(&sandbox, "", "build");
        // A worker reports after its caller has been told of the end.
        eventually("the worker has gone", || sandbox.zygotes()[0]["state"] == "ready");
        assert_eq!(learned(&sandbox), ["build 0"]);
        let aging = r#"sed -i 's/"secs_since_epoch":1[0-9]*/"secs_since_epoch":1000000000/' ../cache/samples/*/*.json"#;
        sandbox.script(aging, &[]).run().ok();
        sandbox.logs().matches("learned from a build").count()
    };
    let counts = [("first.jar", ""), ("first.jar", "remark"), ("second.jar", ""), ("second.jar", "remark")];
    assert_eq!(counts.map(|(jar, remark)| samples_after(jar, remark)), [1, 1, 2, 2]);
}

#[test]
fn nothing_is_left_of_a_learner_whose_zygote_is_killed() {
    let sandbox = project("build hang build.txt");
    build(&sandbox, "", "build");
    let mut child = None;
    eventually("the learner's build has started its child", || {
        child = sandbox.read(find_scratch(&sandbox, "waiting").trim()).trim().parse().ok();
        child.is_some()
    });
    signal(sandbox.zygotes()[0]["pid"].as_i64().unwrap() as i32, Signal::SIGKILL);
    eventually("the child has gone", || !is_alive(child.unwrap()));
    eventually("no scratch directory is left", || find_scratch(&sandbox, "scratch-*").is_empty());
    assert_eq!(listed(&sandbox)["learned"], serde_json::json!([]));
}

#[test]
fn a_check_that_does_not_end_in_time_is_not_remembered() {
    if !thorough("waiting for a timeout") {
        return;
    }
    let sandbox = Sandbox::default();
    let run = super::rehearsal::with_recipe(&sandbox, "shell", "");
    let busy = sandbox.write("user/file", "");
    sandbox.write("in", "");
    let steps = r#"if [ -n "$_LAUNCHER_CHECK" ] && [ -e "$VICTIM" ]; then sleep 100; fi"#;
    sandbox.write("config/launcher/recipes/tool/files/in", steps);
    let run = format!("LAUNCHER_STEP_TIMEOUT=8 {run}");
    assert!(!runs_as_java(&sandbox, &run));
    assert_eq!((&settled(&sandbox)[..], &listed(&sandbox)["state"]), ("outdated", &"unchecked".into()));
    fs::remove_file(busy).unwrap();
    super::warm_up(&sandbox, &run);
}
