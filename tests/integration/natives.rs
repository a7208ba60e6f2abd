//! The built-in natives, directly and in a worker.

use harness::{Run, Sandbox, Way, built, each_jdk, jdks, thorough};

const WAYS: [Way; 2] = [Way::Direct, Way::Require];

fn prints(sandbox: &Sandbox, arguments: &[&str], expected: &[&str]) {
    for way in WAYS {
        let output = sandbox.run(way, &[&["fixture.BuiltIns"], arguments].concat()).ok();
        let matches = |(line, start): (&str, &&str)| {
            line == *start || start.strip_suffix('…').is_some_and(|start| line.starts_with(start))
        };
        assert!(
            output.lines().count() == expected.len() && output.lines().zip(expected).all(matches),
            "{way:?}:\n{output}"
        );
    }
}

#[test]
fn clocks_process_and_files() {
    each_jdk(|sandbox| {
        prints(sandbox, &["SystemClock"], &["true"; 3]);
        let failures = [
            "kill 3 kill(2147483647) failed: ESRCH: No such process",
            "IllegalArgumentException",
            "NullPointerException",
        ];
        prints(
            sandbox,
            &["Process"],
            &[&["true"; 5][..], &["a-rather-long-", "19", "143"], &failures].concat(),
        );
        std::os::unix::fs::symlink(sandbox.write("café", "12345"), sandbox.path("link")).unwrap();
        let missing = "stat 2 stat(absent) failed: ENOENT: No such file or directory";
        prints(sandbox, &["FileUtils"], &["5 10 1", "true", "true", "12", missing, "InvalidPathException"]);
    });
}

#[test]
fn message_queue_and_looper() {
    let closed = "IllegalStateException";
    let expected =
        ["false", "true false", "epoll_ctl 1 …", closed, closed, "hang-up true", "[first, second]"];
    each_jdk(|sandbox| prints(sandbox, &["MessageQueue"], &expected));
}

#[test]
fn the_scanner_walks_100_000_files() {
    if !thorough("a tree of 100,000 files") {
        return;
    }
    let mut sandbox = Sandbox::default();
    sandbox
        .script(
            "mkdir tree; cd tree; for d in $(seq 100); do mkdir $d; (cd $d; touch $(seq 1000)); done",
            &[],
        )
        .run()
        .ok();
    for jdk in jdks() {
        sandbox.jdk = jdk;
        let expected = ["100 100000", "EOFException", "[FileScanner]", "EOFException", "20", "opendir 2 …"];
        prints(&sandbox, &["FileScanner", "tree"], &expected);
    }
}

#[test]
fn native_threads_are_named_awaited_and_detached() {
    each_jdk(|sandbox| {
        for way in WAYS {
            let ran = sandbox.run(way, &["fixture.BuiltIns", "NativeThreads"]);
            assert_eq!(ran.ok(), "forever\n7 false class fixture.Greeter\n");
            assert!(
                ran.err().starts_with("Exception in thread \"failing\" java.lang.NumberFormatException"),
                "{ran:?}"
            );
        }
    });
}

#[test]
fn logs_follow_each_callers_filter_and_stay_on_one_line() {
    each_jdk(|sandbox| {
        for way in WAYS {
            let silent = sandbox.run(way, &["fixture.BuiltIns", "Log"]);
            assert_eq!((silent.ok(), silent.err()), ("false false\n".into(), String::new()));
            let ran = sandbox
                .command(way, &["fixture.BuiltIns", "Log"])
                .env("LAUNCHER_LOG", "java=info,event=info")
                .run();
            let logged: Vec<_> =
                ran.err().lines().map(|line| line.split_once("Z ").unwrap().1.trim().to_owned()).collect();
            assert_eq!(ran.ok(), "true false\n");
            assert_eq!(
                logged,
                [
                    r#"WARN java: "two\nlines" tag="tag""#,
                    r#"INFO event: tag=42 values=["1", "a\nb", "null"]"#
                ]
            );
        }
    });
}

#[test]
fn zygote_and_runtime_init() {
    each_jdk(|sandbox| {
        for way in WAYS {
            let mut run = sandbox.command(way, &["fixture.BuiltIns", "Zygote"]).start();
            assert_eq!(run.finish().ok(), format!("{} -1 {}\n", way == Way::Require, run.pid()));
            let ran = sandbox.run(way, &["fixture.BuiltIns", "RuntimeInit"]);
            assert_eq!((ran.out(), ran.status.code()), ("true\n".into(), Some(6)));
        }
    });
}

#[test]
fn an_embedder_adds_its_own_table_and_hooks() {
    each_jdk(|sandbox| {
        let embed = |way, class_path: &[&str]| {
            sandbox
                .program(built("examples/embed"))
                .args(&sandbox.words(way, &[class_path, &["Embedded"]].concat())[1..])
                .run()
        };
        WAYS.into_iter().for_each(|way| assert_eq!(embed(way, &[]).ok(), "embed 49\nembed-task\n"));
        embed(Way::Direct, &["-cp", "."])
            .fails(1, &["register_Embedded failed", "ClassNotFoundException: Embedded"]);
    });
}
