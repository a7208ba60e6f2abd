//! VM options under which HotSpot notices the launcher's own code.

use harness::{Jdk, Run, Sandbox, Way, built, classes, each_jdk, each_jdk_with, thorough};

const DUMP_AT_EXIT: &str = "-XX:ArchiveClassesAtExit=app.jsa";

/// Only an optimized build has a bad frame pointer for certain, so `.ci/run` repeats this with one.
#[test]
fn detailed_memory_tracking_survives_rust_frames() {
    let plug_in = built("deps/libtest_plugin.so");
    each_jdk(|sandbox| {
        for way in [Way::Direct, Way::Require] {
            let arguments = [
                "-XX:NativeMemoryTracking=detail",
                "--natives",
                plug_in.to_str().unwrap(),
                "fixture.Plugged",
            ];
            assert!(sandbox.run(way, &arguments).ok().contains("plugged 7 true\n"));
        }
    });
}

/// What the run prints, without the times and sizes that differ between any two runs.
fn printed(sandbox: &Sandbox, way: Way, options: &[&str], tool_options: &str) -> [String; 2] {
    let mut command = sandbox.command(way, &[options, &["-cp", "app.jar", "fixture.Greeter"]].concat());
    if !tool_options.is_empty() {
        command.env("JAVA_TOOL_OPTIONS", tool_options);
    }
    let ran = command.run();
    [ran.ok(), ran.err()].map(|text| text.replace(|letter: char| letter.is_ascii_digit(), ""))
}

/// The launcher runs second, so the files that are left are its own.
fn same_as_java(sandbox: &Sandbox, options: &[&str], tool_options: &str) {
    let expected = printed(sandbox, Way::Java, options, tool_options);
    assert_eq!(printed(sandbox, Way::Direct, options, tool_options), expected);
}

fn has_base_archive(jdk: &Jdk) -> bool {
    jdk.version >= 13 && jdk.home.join("lib/server/classes.jsa").exists()
}

#[test]
fn writing_an_archive_prints_what_java_prints() {
    each_jdk_with("dynamic class-data archives", has_base_archive, |sandbox| {
        sandbox.jar("app.jar", "", &["-C", classes(), "fixture"]);
        same_as_java(sandbox, &[DUMP_AT_EXIT], "");
        let using = ["-Xshare:on", "-XX:SharedArchiveFile=app.jsa", "-verbose:class"];
        let [log, _] = printed(sandbox, Way::Java, &using, "");
        assert!(log.contains("fixture.Greeter source: shared objects file"), "the archive is unused");
    });
}

#[test]
fn other_ways_to_write_an_archive_print_nothing_of_ours() {
    if !thorough("AOT caches and class lists") {
        return;
    }
    each_jdk_with("dynamic class-data archives", has_base_archive, |sandbox| {
        sandbox.jar("app.jar", "", &["-C", classes(), "fixture"]);
        same_as_java(sandbox, &["-Xlog:disable", "-Xlog:all=warning:stderr"], DUMP_AT_EXIT);
        if sandbox.jdk.version >= 25 {
            same_as_java(sandbox, &["-XX:AOTMode=record", "-XX:AOTConfiguration=app.conf"], "");
        }
        same_as_java(sandbox, &["-XX:DumpLoadedClassList=list"], "");
        let from_list = ["-Xshare:dump", "-XX:SharedClassListFile=list", "-XX:SharedArchiveFile=static.jsa"];
        let dumped = printed(sandbox, Way::Direct, &from_list, "").concat();
        assert!(sandbox.path("static.jsa").exists() && !dumped.contains("zygote"), "{dumped}");
    });
}

#[test]
fn warnings_about_the_programs_own_classes_are_kept() {
    let is_suitable = |jdk: &Jdk| has_base_archive(jdk) && jdk.has_module("jdk.jfr");
    each_jdk_with("dynamic class-data archives and JFR", is_suitable, |sandbox| {
        let source = r#"public class Main {
            public static class Event extends jdk.jfr.Event {}
            public static void main(String[] a) { new Event(); System.out.println(zygote.Process.myPid() > 0); } }"#;
        let api = format!("{}/api.jar", classes());
        sandbox.compile("classes", &["-cp", &api], &[("Main.java", source)]);
        sandbox.jar("app.jar", "", &["-C", "classes", "."]);
        let output = sandbox.run(Way::Direct, &[DUMP_AT_EXIT, "-cp", "app.jar", "Main"]).ok();
        assert!(output.starts_with("true\n") && output.contains("Skipping Main$Event"), "{output}");
        assert!(!output.contains("zygote"), "{output}");
    });
}
