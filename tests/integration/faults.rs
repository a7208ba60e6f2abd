//! A broken zygote never gets in a run's way, and never makes it happen twice.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;

use harness::{Run, Sandbox, Way, available, eventually, is_alive, signal, thorough};
use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP};

use crate::{last_number, pid_of};

/// Runs the ledger once more, checks that it ran exactly once, and returns the launcher's one log line.
fn run_once(sandbox: &Sandbox, way: Way) -> String {
    let before = sandbox.read("ledger");
    let ran = sandbox.command(way, &["fixture.Ledger", "run", "7"]).env("LAUNCHER_LOG", "info").run();
    assert_eq!((ran.out(), ran.status.code()), ("run null\n".into(), Some(7)), "{ran:?}");
    assert_eq!(sandbox.read("ledger"), before + "run\n");
    assert_eq!(ran.err().lines().count(), 1, "{ran:?}");
    ran.err()
}

fn socket_of(sandbox: &Sandbox) -> PathBuf {
    let files = fs::read_dir(sandbox.runtime_dir()).unwrap().map(|entry| entry.unwrap().path());
    files.into_iter().find(|file| file.extension().is_some_and(|kind| kind == "sock")).unwrap()
}

#[test]
fn the_first_run_is_direct_and_later_ones_are_forked() {
    let sandbox = Sandbox::default();
    assert!(run_once(&sandbox, Way::Fork).contains("not forked: no zygote was running; starting one"));
    sandbox.settled_zygote();
    assert!(run_once(&sandbox, Way::Fork).contains(": forked: worker"));
    let mut cancelled = sandbox.command(Way::Direct, &["--no-fork", "fixture.BuiltIns", "Zygote"]);
    assert!(cancelled.env("LAUNCHER_OPTIONS", "--fork=require").run().ok().starts_with("false"));
}

#[test]
fn many_first_callers_start_one_zygote() {
    let sandbox = Sandbox::default();
    sandbox.write("classes.txt", "fixture.Preloaded");
    let mut runs: Vec<_> = (0..16)
        .map(|_| sandbox.command(Way::Require, &["--preload", "classes.txt", "fixture.Greeter"]).start())
        .collect();
    runs.iter_mut().for_each(|run| assert_eq!(run.finish().ok(), "hello\n"));
    assert_eq!((sandbox.read("boots"), sandbox.zygotes().len()), ("boot\n".into(), 1));
}

#[test]
fn killed_or_stopped_parts_are_passed_by_and_replaced() {
    if !thorough("waiting for stopped processes") {
        return;
    }
    for victims in [&["pid"][..], &["template_pid"], &["spare_pids"], &["template_pid", "spare_pids"]] {
        for fault in [SIGKILL, SIGSTOP] {
            let sandbox = Sandbox::default();
            run_once(&sandbox, Way::Require);
            let zygote = sandbox.settled_zygote();
            let listed = victims
                .iter()
                .flat_map(|field| zygote[field].as_array().cloned().unwrap_or(vec![zygote[field].clone()]));
            let pids: Vec<i32> = listed.map(|pid| pid.as_i64().unwrap() as i32).collect();
            pids.iter().for_each(|&pid| signal(pid, fault));
            run_once(&sandbox, Way::Fork);
            assert!(run_once(&sandbox, Way::Require).contains(": forked"), "{victims:?} {fault}");
            pids.iter().for_each(|&pid| signal(pid, SIGCONT));
            eventually("the victims are gone", || !pids.iter().any(|&pid| is_alive(pid)));
            assert_eq!(sandbox.read("ledger").lines().count(), 3, "a woken zygote runs nothing late");
        }
    }
}

#[test]
fn a_socket_that_is_stale_silent_or_foreign_is_passed_by() {
    let sandbox = Sandbox::default();
    run_once(&sandbox, Way::Require);
    let socket = socket_of(&sandbox);
    for behaviour in ["stale", "silent", "babbling"] {
        sandbox.stop();
        let listener = UnixListener::bind(&socket).unwrap();
        let _kept = match behaviour {
            "stale" => {
                drop(listener);
                None
            }
            "silent" => Some(listener),
            _ => {
                std::thread::spawn(move || {
                    listener.accept().map(|(mut client, _)| client.write_all(b"HTTP/1.1 400\r\n"))
                });
                None
            }
        };
        assert!(run_once(&sandbox, Way::Fork).contains("not forked"), "{behaviour}");
        assert!(run_once(&sandbox, Way::Require).contains(": forked"), "{behaviour}");
    }
}

#[test]
fn a_worker_outlives_its_supervisor_and_no_success_is_invented() {
    let sandbox = Sandbox::default();
    let mut runs = [(); 2].map(|()| sandbox.command(Way::Require, &["fixture.Probe", "lines"]).start());
    let workers = runs.each_mut().map(|run| last_number(&run.line()));
    let supervisor = pid_of(&sandbox.zygotes()[0], "pid");
    signal(supervisor, SIGKILL);
    eventually("the supervisor is dead", || !is_alive(supervisor));
    runs[0].send("late\n");
    assert_eq!(runs[0].finish().ok(), "got late\n");
    signal(workers[1], SIGKILL);
    runs[1].finish().fails(125, &["exit status was lost"]);
}

#[test]
fn an_unusable_runtime_directory_means_a_direct_run() {
    let sandbox = Sandbox::default();
    fs::write(sandbox.runtime_dir(), "a file").unwrap();
    assert!(run_once(&sandbox, Way::Fork).contains("cannot open the runtime directory"));
    sandbox.run(Way::Require, &["fixture.Greeter"]).fails(125, &["runtime directory"]);
    fs::remove_file(sandbox.runtime_dir()).unwrap();
    fs::create_dir(sandbox.runtime_dir()).unwrap();
    if available("mount namespaces", sandbox.program("unshare").args(["-rm", "true"]).run().status.success())
    {
        for (options, cause) in
            [("ro", "Read-only"), ("nr_inodes=1", "No space"), ("nr_inodes=2", "No space")]
        {
            let script = format!(
                "mount -t tmpfs -o mode=700,{options} none $LAUNCHER_RUNTIME_DIR; LAUNCHER_LOG=info \"$@\""
            );
            let ran = sandbox
                .program("unshare")
                .args(["-rm", "sh", "-c", &script, "sh"])
                .args(sandbox.words(Way::Fork, &["fixture.Greeter"]))
                .run();
            assert!(ran.ok() == "hello\n" && ran.err().contains(cause), "{ran:?}");
        }
    }
}

#[test]
fn a_long_runtime_path_works() {
    let sandbox = Sandbox::default();
    let long = sandbox.path(&["a".repeat(200), "b".repeat(200)].join("/"));
    let with_long = |mut command: std::process::Command| {
        command.env_remove("LAUNCHER_RUNTIME_DIR").env("TMPDIR", &long).run()
    };
    let ran = with_long(sandbox.command(Way::Require, &["fixture.Greeter"]));
    with_long(sandbox.launcher(&["--stop"])).ok();
    assert_eq!(ran.ok(), "hello\n");
}

#[test]
fn a_refusal_is_remembered_until_something_changes() {
    let sandbox = Sandbox::default();
    sandbox.write("classes.txt", "fixture.Preloaded");
    let run = |way| sandbox.run(way, &["--preload", "classes.txt", "-Dhold=socket", "fixture.Greeter"]);
    run(Way::Require).fails(125, &["socket"]);
    run(Way::Require).fails(125, &["socket", "remembered"]);
    assert_eq!(run(Way::Fork).ok(), "hello\n");
    assert_eq!(
        (sandbox.read("boots").lines().count(), sandbox.zygotes().len()),
        (2, 0),
        "one zygote, one direct run"
    );
    sandbox.write("classes.txt", "");
    assert_eq!(run(Way::Require).ok(), "hello\n");
}

#[test]
fn unreadable_cache_files_are_rebuilt() {
    let sandbox = Sandbox::default();
    run_once(&sandbox, Way::Require);
    let socket = socket_of(&sandbox);
    sandbox.stop();
    for garbage in [&b"\xff\xfe\0"[..], b"no.Such\n[[\n\n../x\n"] {
        ["classes", "refused", "lock", "sock"]
            .iter()
            .for_each(|kind| fs::write(socket.with_extension(kind), garbage).unwrap());
        assert!(run_once(&sandbox, Way::Require).contains(": forked"));
        sandbox.stop();
    }
}

#[test]
fn bad_requests_are_refused_without_holding_up_others() {
    let sandbox = Sandbox::default();
    run_once(&sandbox, Way::Require);
    let before = sandbox.settled_zygote();
    let requests: [(&[u8], &str); 6] = [
        (b"", "stalled"),
        (b"ZYG\x01\x10\0\0\0half", "stalled"),
        (b"ZYG\x01\xff\xff\xff\xff", "larger than 64 MiB"),
        (b"ZYG\x01\x01\0\0\0\x77", "malformed"),
        (b"ZYG\x09\x01\0\0\0\0", "protocol version 9"),
        (b"GET / HTTP/1.1\r\n", "not a launcher message"),
    ];
    let connect = |bytes: &[u8]| {
        UnixStream::connect(socket_of(&sandbox))
            .inspect(|mut socket| socket.write_all(bytes).unwrap())
            .unwrap()
    };
    let connections = requests.map(|(bytes, _)| connect(bytes));
    drop(connect(b"ZYG"));
    assert!(run_once(&sandbox, Way::Require).contains(": forked"));
    for (mut connection, (_, reason)) in connections.into_iter().zip(requests) {
        let mut reply = Vec::new();
        connection.read_to_end(&mut reply).unwrap();
        assert!(String::from_utf8_lossy(&reply).contains(reason), "{reason}");
    }
    (0..4000).for_each(|_| _ = connect(b"nonsense").read(&mut [0]));
    assert!(
        fs::metadata(socket_of(&sandbox).with_extension("log")).unwrap().len() < 300 << 10,
        "the log is bounded"
    );
    assert_eq!(sandbox.zygotes()[0]["pid"], before["pid"]);
}
