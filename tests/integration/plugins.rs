//! `--natives`, and the commands that explain natives.

use std::collections::BTreeSet;
use std::fs;

use harness::{Run, Sandbox, Way, built, classes, debian, each_jdk, repository};
use serde_json::Value;

use crate::{compile_c, compile_library};

const WAYS: [Way; 2] = [Way::Direct, Way::Require];

fn library(name: &str) -> String {
    built(&format!("deps/lib{name}.so")).to_str().unwrap().into()
}

#[test]
fn a_c_library_binds_at_load_and_by_name() {
    each_jdk(|sandbox| {
        compile_library(sandbox, 1);
        for way in WAYS {
            let ran = sandbox.run(way, &["--natives", "library.so", "fixture.Library"]);
            assert_eq!((ran.ok(), ran.err()), ("1 2 3 4\nunloaded\n".into(), String::new()));
        }
    });
}

#[test]
fn a_rust_plug_in_works_under_the_launcher_and_under_java() {
    let expected = "3\njava.lang.RuntimeException: Rust panic: it exploded\nunbound\n42\nplugged 7 true\nplugged Rust panic: thread exploded\n";
    each_jdk(|sandbox| {
        for way in WAYS {
            let ran = sandbox.run(way, &["--natives", &library("test_plugin"), "fixture.Plugged"]);
            assert!(ran.ok() == expected && !ran.err().contains("WARNING"), "{ran:?}");
        }
        let path = format!("-Djava.library.path={}", built("deps").display());
        assert_eq!(sandbox.run(Way::Java, &[&path, "-Dload=test_plugin", "fixture.Plugged"]).ok(), expected);
    });
}

#[test]
fn load_library_finds_a_library_that_is_named_on_the_command_line() {
    each_jdk(|sandbox| {
        let plug_in = library("test_plugin");
        for way in WAYS {
            let ran = sandbox.run(way, &["--natives", &plug_in, "-Dload=test_plugin", "fixture.Plugged"]);
            assert!(ran.ok().starts_with("3\n") && !ran.err().contains("WARNING"), "{ran:?}");
        }
        let shown = |way, natives: &[&str]| {
            let settings = sandbox.run(way, &[natives, &["-XshowSettings:properties", "-version"]].concat());
            settings.err()
        };
        assert_eq!(shown(Way::Direct, &["--natives", &plug_in]), shown(Way::Java, &[]));
    });
}

#[test]
fn a_table_in_c_has_the_released_layout() {
    let source = r#"public class Abi {
        static native int setUps();
        static native boolean spawn();
        static void callBack() { System.out.println(Thread.currentThread().getName() + " " + setUps()); }
        public static void main(String[] a) { if (!spawn()) System.exit(1); } }"#;
    let sandbox = Sandbox::default();
    sandbox.compile("classes", &[], &[("Abi.java", source)]);
    compile_c(&sandbox, "plugin.c", "plugin.so", &["-shared", "-fPIC"]);
    for way in WAYS {
        assert_eq!(sandbox.run(way, &["--natives", "plugin.so", "-cp", "classes", "Abi"]).ok(), "from-c 1\n");
    }
    let listed = sandbox.launcher(&["--list-natives", "--natives", "plugin.so"]).run().ok();
    assert!(listed.contains("Abi.spawn ()Z  register_second  plugin.c:3 in "), "{listed}");
}

#[test]
fn a_plug_in_exports_only_its_entry_points() {
    let symbols = Sandbox::default()
        .program("nm")
        .args(["-D", "--defined-only", "-j", &library("hello_service")])
        .run()
        .ok();
    assert_eq!(symbols, "JNI_OnLoad\nzygote_plugin\n");
}

#[test]
fn a_failed_registration_stops_start_up_and_says_why() {
    let other = Sandbox::default();
    let source = "package fixture; class Plugged { static native long add(long a, long b); native void add(String s); }";
    other.compile("classes", &[], &[("Plugged.java", source)]);
    let (plug_in, class_path) =
        (library("test_plugin"), format!("{}:{}", other.path("classes").display(), classes()));
    each_jdk(|sandbox| {
        for (way, status) in [(Way::Direct, 1), (Way::Require, 125)] {
            let ran = sandbox.run(way, &["--natives", &plug_in, "-cp", &class_path, "fixture.Greeter"]);
            let declared = "the class declares add(JJ)J, add(Ljava/lang/String;)V";
            ran.fails(
                status,
                &[&plug_in, "register_Plugged", "fixture.Plugged.add(II)I", "NoSuchMethodError", declared],
            );
            assert_eq!(ran.out(), "");
            let mut failing = sandbox.command(way, &["--natives", &plug_in, "fixture.Greeter"]);
            failing.env("FAIL_SETUP", "1").run().fails(status, &["register_Plugged", "no device"]);
            sandbox
                .run(way, &["--natives", "absent.so", "fixture.Greeter"])
                .fails(status, &["absent.so", "No such file"]);
        }
    });
}

#[test]
fn hello_service_keeps_its_value_in_the_device() {
    each_jdk(|sandbox| {
        let (plug_in, modules) = (library("hello_service"), built("deps"));
        let run = |way, options: &[&str], value: &[&str]| {
            sandbox.run(
                way,
                &[options, &["--natives", &plug_in, "HelloService", modules.to_str().unwrap()], value]
                    .concat(),
            )
        };
        assert_eq!(run(Way::Direct, &[], &[]).ok(), "0\n");
        assert_eq!(run(Way::Require, &[], &["41"]).ok(), "41\n");
        assert_eq!(
            (run(Way::Direct, &[], &[]).ok(), sandbox.read("hello.dev")),
            ("41\n".into(), "41\n".into())
        );
        run(Way::Direct, &["-Dmodule=absent"], &[]).fails(1, &["IOException: no module absent"]);
    });
}

#[test]
fn snappy_from_debian_works_in_a_worker() {
    let Some(jar) = debian(&["snappy-java"]) else { return };
    each_jdk(|sandbox| {
        sandbox.write("warmup.txt", "warm");
        let (class_path, libraries) =
            (format!("{jar}:{}", classes()), "-Djava.library.path=/usr/lib/x86_64-linux-gnu/jni");
        for options in [&[][..], &["--warmup", "warmup.txt"]] {
            let arguments = [options, &["-cp", &class_path, libraries, "fixture.Squeeze", "abc"]].concat();
            assert_eq!(sandbox.run(Way::Require, &arguments).ok(), "true 300\n");
        }
    });
}

#[test]
fn the_list_points_at_each_declaration() {
    let sandbox = Sandbox::default();
    let list = |format: &[&str]| {
        sandbox
            .launcher(&[&["--list-natives", "--natives", &library("hello_service")], format].concat())
            .run()
            .ok()
    };
    let natives: Vec<Value> = serde_json::from_str(&list(&["--json"])).unwrap();
    assert_eq!(natives.len(), list(&[]).lines().count());
    assert!(list(&[]).contains(
        "HelloService.setVal (I)V  register_HelloService  examples/hello-service/plugin/src/lib.rs:"
    ));
    for native in natives {
        let (file, line) = native["location"].as_str().unwrap().split_once(':').unwrap();
        let source = fs::read_to_string(repository().join(file)).unwrap();
        let declaration: String = source.lines().skip(line.parse::<usize>().unwrap() - 1).take(2).collect();
        assert!(
            declaration.replace('_', "").contains(&native["method"].as_str().unwrap().to_lowercase()),
            "{native}"
        );
    }
}

#[test]
fn the_check_names_the_symbols_that_javac_does() {
    let sandbox = Sandbox::default();
    sandbox.jar("lib/fixtures.jar", "", &["-C", classes(), "fixture"]);
    sandbox.jar("app.jar", "Class-Path: lib/fixtures.jar", &[]);
    let ran = sandbox.launcher(&["--check-natives", "-jar", "app.jar"]).run();
    assert_eq!(ran.status.code(), Some(1));
    let (report, mut from_javac) = (ran.out(), BTreeSet::new());
    for header in fs::read_dir(format!("{}/headers", classes())).unwrap() {
        let text = fs::read_to_string(header.unwrap().path()).unwrap();
        from_javac.extend(
            text.split_whitespace().filter(|word| word.starts_with("Java_fixture")).map(String::from),
        );
    }
    let lines: Vec<_> = report.lines().map(str::trim).collect();
    assert!(
        from_javac.len() == lines.len() / 3 && from_javac.iter().all(|symbol| lines.contains(&&symbol[..])),
        "{from_javac:#?}\n{report}"
    );
    assert!(report.contains("fixture.Library$Odd_Name$.café ()V\n"));

    compile_library(&sandbox, 1);
    let fewer = sandbox
        .launcher(&[
            "--check-natives",
            "--natives",
            "library.so",
            "--natives",
            &library("test_plugin"),
            "-cp",
            "lib/*",
        ])
        .run();
    let missing: Vec<_> = fewer
        .out()
        .lines()
        .filter(|line| line.starts_with("fixture") && !line.contains("Odd"))
        .map(String::from)
        .collect();
    assert_eq!(missing, ["fixture.Library.registered ()I"]);
    fewer.fails(1, &["has a JNI_OnLoad"]);
    assert_eq!(
        sandbox.launcher(&["--check-natives", "-cp", &format!("{}/api.jar", classes())]).run().ok(),
        ""
    );
    sandbox.write("broken/A.class", "text");
    sandbox.launcher(&["--check-natives", "-cp", "broken"]).run().fails(1, &["A.class", "cut short"]);
}
