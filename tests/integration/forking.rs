//! That a worker is a real, private and healthy copy, and that what cannot be copied is refused.

use harness::{Ran, Run, Sandbox, Way, announce, classes, each_jdk, eventually, thorough};

use crate::compile_library;

fn preloaded(sandbox: &Sandbox, way: Way, options: &[&str]) -> Ran {
    if sandbox.read("classes.txt").is_empty() {
        sandbox.write("classes.txt", "# state\nfixture.Preloaded\n");
        sandbox.write("data", "0123456789");
    }
    sandbox.run(way, &[&["--preload", "classes.txt"], options, &["fixture.Preloaded"]].concat())
}

fn lines(ran: &Ran) -> Vec<String> {
    ran.ok().lines().map(String::from).collect()
}

#[test]
fn workers_share_preloaded_state_but_not_their_writes() {
    each_jdk(|sandbox| {
        let [first, second] = [(); 2].map(|()| lines(&preloaded(sandbox, Way::Require, &[])));
        assert_eq!(first[0], second[0], "the token");
        assert_ne!(first[1], second[1], "the pid");
        assert_eq!([&first[2], &second[2]], ["1", "1"]);
        assert_eq!(second[3], "[finish, freeze:false, fork:true]");
        assert_eq!(sandbox.read("boots"), "boot\n");
        assert_eq!(lines(&preloaded(sandbox, Way::Direct, &[]))[3], "[finish]");
    });
}

#[test]
fn workers_survive_a_workout_under_every_collector() {
    let all = ["G1", "Serial", "Parallel", "Shenandoah"];
    let collectors = if thorough("collectors other than G1") { &all[..] } else { &all[..1] };
    each_jdk(|sandbox| {
        sandbox.write("classes.txt", "fixture.Workout");
        for collector in collectors.iter().map(|name| format!("-XX:+Use{name}GC")) {
            let arguments = ["-Xmx128m", &collector, "fixture.Workout"];
            let expected = sandbox.run(Way::Java, &arguments);
            if expected.err().contains("Shenandoah") {
                announce(&format!("JDK {} was built without Shenandoah", sandbox.jdk.version));
                continue;
            }
            assert!(expected.ok().ends_with("overflow overflow overflow\n4\ntrue\n"));
            for options in [&[][..], &["--preload", "classes.txt"], &["--preload", "classes.txt"]] {
                assert_eq!(
                    sandbox.run(Way::Require, &[options, &arguments].concat()),
                    expected,
                    "{collector}"
                );
            }
        }
    });
}

#[test]
fn sixteen_workers_load_classes_from_one_jar_at_once() {
    if !thorough("sixteen workers") {
        return;
    }
    let built = Sandbox::default();
    let parts: String = (0..400)
        .map(|n| {
            format!(
                "class C{n} {{ public String toString() {{ return \"{}\"; }} }}\n",
                n.to_string().repeat(200)
            )
        })
        .collect();
    let main = r#"public class Many { public static void main(String[] a) throws Exception { System.in.read(); long sum = 0;
        for (int i = 0; i < 400; i++) { int n = (i * 7 + Integer.parseInt(a[0]) * 25) % 400;
            sum += Class.forName("C" + n).getDeclaredConstructor().newInstance().toString().equals(("" + n).repeat(200)) ? 1 : 0; }
        System.out.println(sum); }}"#;
    built.compile("classes", &[], &[("Many.java", &(parts + main))]);
    built.jar("many.jar", "Main-Class: Many", &["-C", "classes", "."]);
    let jar = built.path("many.jar");
    each_jdk(|sandbox| {
        let start = |index: usize| {
            sandbox.command(Way::Require, &["-jar", jar.to_str().unwrap(), &index.to_string()]).start()
        };
        let mut runs: Vec<_> = (0..16).map(start).collect();
        eventually("all run", || sandbox.zygotes().first().is_some_and(|zygote| zygote["workers"] == 16));
        assert_eq!(sandbox.zygotes().len(), 1);
        runs.iter_mut().for_each(|run| run.send("go"));
        runs.iter_mut().for_each(|run| assert_eq!(run.finish().ok(), "400\n"));
    });
}

#[test]
fn each_worker_reads_an_open_file_from_where_preload_stopped() {
    each_jdk(|sandbox| {
        for _ in 0..2 {
            assert_eq!(lines(&preloaded(sandbox, Way::Require, &["-Dhold=reader"]))[5], "123456789");
        }
    });
}

#[test]
fn what_workers_would_share_is_refused_by_name() {
    each_jdk(|sandbox| {
        for (held, named) in [
            ("socket", "share socket:"),
            ("pipe", "share pipe:"),
            ("queue", "[eventpoll]"),
            ("lock", "lock on"),
            ("mapping", "writable mapping of"),
            ("writer", "/written"),
            ("child", "\"sleep\""),
        ] {
            let option = format!("-Dhold={held}");
            preloaded(sandbox, Way::Require, &[&option]).fails(125, &["cannot fork", named]);
        }
        assert_eq!(lines(&preloaded(sandbox, Way::Fork, &["-Dhold=socket"]))[3], "[finish]");
        assert_eq!(lines(&preloaded(sandbox, Way::Require, &["-Dhold=socket-until-freeze"]))[2], "1");
    });
}

#[test]
fn zgc_is_refused_however_it_is_chosen() {
    let sandbox = Sandbox::default();
    sandbox.run(Way::Require, &["-XX:+UseZGC", "fixture.Greeter"]).fails(125, &["ZGC"]);
    sandbox
        .command(Way::Require, &["fixture.Greeter"])
        .env("JAVA_TOOL_OPTIONS", "-XX:+UseZGC")
        .run()
        .fails(125, &["ZGC"]);
    let arguments = ["-XX:+UnlockExperimentalVMOptions", "-XX:+UseZGC", "fixture.Greeter"];
    assert_eq!(sandbox.run(Way::Fork, &arguments), sandbox.run(Way::Java, &arguments));
}

#[test]
fn busy_threads_are_frozen_and_a_deaf_one_is_named() {
    if !thorough("waiting for threads that never rest") {
        return;
    }
    each_jdk(|sandbox| {
        for held in ["-Dhold=spinner", "-Dhold=churn"] {
            assert_eq!(lines(&preloaded(sandbox, Way::Require, &[held]))[2], "1");
        }
    });
    let sandbox = Sandbox::default();
    compile_library(&sandbox, 1);
    let refused = preloaded(&sandbox, Way::Require, &["--natives", "library.so", "-Dhold=deaf"]);
    refused.fails(125, &["thread \"deaf-one\" blocks the freeze signal"]);
}

#[test]
fn preload_warns_of_a_missing_class_and_stops_at_a_failing_one() {
    each_jdk(|sandbox| {
        sandbox.write("missing.txt", "\u{feff}fixture.Greeter\r\n\r\nno.Such\r\n");
        for (way, status) in [(Way::Direct, 1), (Way::Require, 125)] {
            let ran = sandbox.run(way, &["--preload", "missing.txt", "fixture.Greeter"]);
            assert_eq!(
                (ran.ok(), ran.err()),
                ("hello\n".into(), "launcher: warning: missing.txt:3: class no.Such not found\n".into())
            );
            preloaded(sandbox, way, &["-Dhold=throw"])
                .fails(status, &["classes.txt:2", "fixture.Preloaded", "no database"]);
            sandbox
                .run(way, &["--preload", "absent.txt", "fixture.Greeter"])
                .fails(status, &["absent.txt", "No such file"]);
        }
        preloaded(sandbox, Way::Require, &["-Dhold=exit"]).fails(125, &["System.exit"]);
        let failed = preloaded(sandbox, Way::Require, &["-Dhold=bad-callback"]);
        failed.fails(1, &["NumberFormatException"]);
        assert_eq!(failed.out(), "");
    });
}

#[test]
fn preloaded_hooks_run_in_each_worker_and_temporary_files_outlast_them() {
    let sandbox = Sandbox::default();
    for _ in 0..2 {
        assert_eq!(
            lines(&preloaded(&sandbox, Way::Require, &["-Dhold=temporary"]))[5..],
            ["kept", "preloaded hook"]
        );
    }
    sandbox.stop();
    assert!(!sandbox.path("temporary").exists());
}

#[test]
fn learning_runs_no_initializer() {
    let sandbox = Sandbox::default();
    let parts: String =
        (0..30).map(|n| format!("class C{n} {{ static {{ System.out.print(\"{n} \"); }} }}\n")).collect();
    let main = r#"public class Main { public static void main(String[] a) throws Exception {
        System.setProperty("java.locale.providers", "bogus"); System.setProperty("user.timezone", "Asia/Tokyo");
        System.setProperty("java.util.concurrent.ForkJoinPool.common.parallelism", "7");
        for (int i = 0; i < 30; i++) Class.forName("C" + i);
        System.out.println(java.util.TimeZone.getDefault().getID() + java.util.concurrent.ForkJoinPool.getCommonPoolParallelism()); }}"#;
    sandbox.compile("classes", &[], &[("Main.java", &(parts + main))]);
    let arguments = ["-cp", &format!("classes:{}", classes()), "Main"];
    let expected = sandbox.run(Way::Java, &arguments);
    assert!(expected.ok().ends_with("28 29 Asia/Tokyo7\n"));
    assert_eq!(sandbox.run(Way::Require, &arguments), expected);
    assert!(sandbox.settled_zygote()["learned_classes"].as_u64().unwrap() >= 30);
    assert_eq!(sandbox.run(Way::Require, &arguments), expected);
    sandbox.stop();
    assert_eq!(sandbox.run(Way::Require, &arguments), expected);
    assert!(sandbox.zygotes()[0]["learned_classes"].as_u64().unwrap() >= 30, "it outlasts the zygote");
}

#[test]
fn a_vm_that_waits_for_its_compilers_forks() {
    each_jdk(|sandbox| {
        // Each compilation blocks, and spares hold their compiler threads back.
        let options =
            ["-Xbatch", "-XX:CompileThresholdScaling=0.05", "-XX:TieredStopAtLevel=1", "fixture.Greeter"];
        for _ in 0..4 {
            assert_eq!(sandbox.run(Way::Require, &options).ok(), "hello\n");
            sandbox.settled_zygote();
        }
    });
}
