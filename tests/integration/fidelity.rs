//! A worker against a fresh `java`, from a plain zygote and from a warmed one.

use std::collections::HashSet;
use std::net::TcpListener;

use harness::{Run, Sandbox, Way, each_jdk, thorough};

use crate::{UNCHECKED, last_number, probes};

/// Runs each script with every probe. All must print the same, which must contain the expected text.
fn same_as_java(sandbox: &Sandbox, cases: &[(&str, &str)]) {
    let [java, zygotes @ ..] = probes(sandbox, &[]);
    for zygote in &zygotes {
        // The first caller differs from the later ones in all that must not stick.
        sandbox
            .script("umask 077; trap '' USR1; A=first STALE=1 \"$@\" statics 7</dev/null", zygote)
            .run()
            .ok();
    }
    for (script, text) in cases {
        let expected = sandbox.script(script, &java).run();
        assert!(expected.out().contains(text), "{script}: {expected:?}");
        for zygote in &zygotes {
            assert_eq!(sandbox.script(script, zygote).run(), expected, "{script} with {zygote:?}");
        }
    }
}

#[test]
fn a_worker_inherits_from_its_own_caller() {
    each_jdk(|sandbox| {
        sandbox.write("bin/tool", "#!/bin/sh\necho found\n");
        same_as_java(
            sandbox,
            &[
                ("A=second B='é =' EMPTY= \"$@\" environment", "second second"),
                ("env $(seq -f 'V%g=1' 300) \"$@\" environment", "null \n"),
                ("chmod +x bin/tool; PATH=$PWD/bin:$PATH \"$@\" child tool", "found"),
                ("umask 027; \"$@\" child sh -c umask", "0027"),
                ("ulimit -n 300; ulimit -S -f 5000; ulimit -t 900; \"$@\" cat /proc/self/limits", "300"),
                ("ulimit -S -n 100; \"$@\" child sh -c 'ulimit -n; ulimit -f'", "unlimited"),
                ("echo by $(($(nice -n 1 \"$@\" child nice) - $(nice)))", "by 1"),
                (
                    // The higher bits have glibc's own two signals, which only `posix_spawn` leaves ignored.
                    &format!(
                        "trap '' HUP USR2 TTOU; {UNCHECKED} child grep SigIgn /proc/self/status | cut -c19-"
                    ),
                    "200001",
                ),
                ("printf 'a\\0\\377' | \"$@\" cat -", "a\0"),
                (
                    "\"$@\" cat <(echo one) <(echo two) /dev/fd/3 /dev/fd/700 3<<<three 700<<<four",
                    "one\ntwo\nthree\nfour\n",
                ),
                (
                    "seq 3 > in; { read -r; \"$@\" cat -; } < in; echo old > out; \"$@\" cat in >> out; cat out",
                    "2\n3\nold\n",
                ),
                (
                    "\"$@\" closed file >&-; cat file; \"$@\" closed file 2>&-; cat file; \"$@\" closed file <&-",
                    "true false\nout\nfalse true\n",
                ),
                ("\"$@\" flood | head -1; echo ${PIPESTATUS[0]}", "y\n0\n"),
                (
                    "mkfifo fifo; \"$@\" close-then-read <>fifo | { tail -1; echo ended; echo > fifo; }; rm fifo",
                    "ended",
                ),
                ("\"$@\" console", "console false"),
            ],
        );
        assert_eq!(sandbox.zygotes().len(), 4, "only the changed VM option needs more zygotes");
    });
}

#[test]
fn a_worker_has_its_own_identity() {
    each_jdk(|sandbox| {
        let all_true =
            "pid true\nhandle true\nstart true\nuptime true\ntimes true\ncpu true\nps true\nnext Thread-0\n";
        same_as_java(sandbox, &[("sleep 0.2; CALLED_AT=$(date +%s%3N) \"$@\" identity", all_true)]);
    });
}

#[test]
fn nothing_of_the_zygote_or_an_earlier_run_is_printed() {
    each_jdk(|sandbox| {
        for (zygote, runs) in probes(sandbox, &[]).iter().zip(["runs 1\n", "runs 1\n", "runs 0\n"]) {
            for _ in 0..2 {
                let ran = sandbox.script("\"$@\" statics", zygote).run();
                assert_eq!((ran.ok(), ran.err()), (runs.into(), "to stderr\n".into()));
            }
        }
        assert_eq!(
            sandbox.script("ls", &[]).run().ok(),
            "warmup.txt\n",
            "warm-up's temporary files are gone"
        );
    });
}

#[test]
fn relative_paths_resolve_in_the_callers_directory() {
    each_jdk(|sandbox| {
        ["f", "a/f", "é b/f"].into_iter().for_each(|file| drop(sandbox.write(file, format!("{file}\n"))));
        let cases = [
            ("cd a; \"$@\" directory", "a/f\na/f\n"),
            ("cd 'é b'; \"$@\" directory", "é b/f\n"),
            ("\"$@\" directory", "f\nf\n"),
        ];
        same_as_java(sandbox, &cases);
        assert_eq!(sandbox.zygotes().len(), 1 + 3, "one plain zygote serves them all");
    });
}

#[test]
fn what_the_vm_fixes_at_boot_is_in_the_key() {
    if !thorough("a zygote for each part of the key") {
        return;
    }
    let sandbox = Sandbox::default();
    sandbox.run(Way::Require, &["fixture.Echo"]).ok();
    for prefix in
        ["LC_ALL=C", "TZ=Asia/Tokyo", "JAVA_TOOL_OPTIONS=-Dx=1", "LD_LIBRARY_PATH=/absent", "taskset -c 0"]
    {
        let run = |way| {
            sandbox
                .script(
                    &format!("{prefix} \"$@\""),
                    &sandbox.words(way, &["fixture.Echo", "properties", "é"]),
                )
                .run()
        };
        assert_eq!(run(Way::Require), run(Way::Java), "{prefix}");
    }
    assert_eq!(sandbox.zygotes().len(), 6);
}

#[test]
fn randomness_is_each_workers_own_unless_seeded() {
    each_jdk(|sandbox| {
        sandbox.write("classes.txt", "fixture.Entropy");
        sandbox.write("warmup.txt", "warm");
        let seeded =
            |output: &str| output.lines().filter(|line| line.starts_with("seeded")).collect::<String>();
        let expected = seeded(&sandbox.run(Way::Java, &["fixture.Entropy"]).ok());
        for options in [&[][..], &["--preload", "classes.txt"], &["--warmup", "warmup.txt"]] {
            let mut seen = HashSet::new();
            for _ in 0..3 {
                let output = sandbox.run(Way::Require, &[options, &["fixture.Entropy"]].concat()).ok();
                assert_eq!(seeded(&output), expected);
                for line in output.lines().filter(|line| !line.starts_with("seeded")) {
                    assert!(seen.insert(line.to_owned()), "{line} came twice with {options:?}");
                }
            }
            assert!(seen.len() >= 3 * 34);
        }
    });
}

#[test]
fn jcmd_reaches_a_worker() {
    each_jdk(|sandbox| {
        for zygote in &probes(sandbox, &[])[1..] {
            let mut run = sandbox.script("exec \"$@\" lines", zygote).start();
            let pid = last_number(&run.line()).to_string();
            let ask = |command: &str| sandbox.jdk.tool("jcmd").args([&pid, command]).run().ok();
            assert!(ask("Thread.print").contains("fixture.Probe.main"));
            assert!(ask("VM.command_line").contains("java_command: fixture.Probe lines"));
            run.finish().ok();
            assert!(!std::path::Path::new(&format!("/tmp/.java_pid{pid}")).exists());
        }
    });
}

#[test]
fn ports_and_locks_are_free_when_the_status_arrives() {
    let sandbox = Sandbox::default();
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let script =
        format!("for i in $(seq 15); do \"$@\" hold {port} && \"$@\" hold {port} accepting || exit; done");
    assert_eq!(sandbox.script(&script, &probes(&sandbox, &[])[1]).run().ok(), "true\n".repeat(30));
}

#[test]
fn a_worker_leaves_early_only_with_nothing_left_to_do() {
    each_jdk(|sandbox| {
        sandbox.write("warmup.txt", "hook\nfile\nnothing");
        let script = "for left in thread system-thread hook file nothing; do \"$@\" $left; done; ls";
        for (way, options) in
            [(Way::Java, &[][..]), (Way::Require, &[]), (Way::Require, &["--warmup", "warmup.txt"])]
        {
            let words = sandbox.words(way, &[options, &["fixture.Ending"]].concat());
            assert_eq!(
                sandbox.script(script, &words).run().ok(),
                "late\nlate\nlate\nwarmup.txt\n",
                "{words:?}"
            );
        }
    });
}
