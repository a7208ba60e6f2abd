//! A zygote serves only callers who are the same as the one that started it.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};

use harness::{Run, Sandbox, Way, available, children_of, eventually, thorough};

use crate::{compile_c, pid_of};

fn is_root() -> bool {
    available("root", nix::unistd::geteuid().is_root())
}

fn files_of_kind(sandbox: &Sandbox, kind: &str) -> Vec<std::path::PathBuf> {
    let files = fs::read_dir(sandbox.runtime_dir()).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|file| file.extension().is_some_and(|found| found == kind)).collect()
}

#[test]
fn the_runtime_directory_is_checked() {
    let sandbox = Sandbox::default();
    let (directory, run) = (sandbox.runtime_dir(), || sandbox.run(Way::Require, &["fixture.Greeter"]));
    let mode = |path: &std::path::Path| fs::metadata(path).unwrap().mode() & 0o777;
    run().ok();
    assert_eq!((mode(&directory), mode(&files_of_kind(&sandbox, "sock")[0])), (0o700, 0o600));
    sandbox.stop();
    fs::set_permissions(&directory, PermissionsExt::from_mode(0o777)).unwrap();
    run().fails(125, &["others can write"]);
    assert_eq!(sandbox.run(Way::Fork, &["fixture.Greeter"]).ok(), "hello\n");
    fs::set_permissions(&directory, PermissionsExt::from_mode(0o755)).unwrap();
    run().ok();
    assert_eq!((mode(&directory.join("private")), files_of_kind(&sandbox, "sock").len()), (0o700, 0));
    sandbox.stop();
    if is_root() {
        std::os::unix::fs::chown(&directory, Some(12345), None).unwrap();
        run().fails(125, &["belongs to user 12345"]);
    }
}

#[test]
fn other_identities_get_their_own_zygotes() {
    if !thorough("a zygote for each identity") {
        return;
    }
    let sandbox = Sandbox::default();
    if !is_root() {
        return;
    }
    compile_c(&sandbox, "seccomp.c", "seccomp", &[]);
    let report = "id -G; grep -E 'NoNew|Seccomp:|CapBnd' /proc/self/status; hostname; mkdir made 2>&1 && rmdir made; ls private";
    sandbox.write("private/outside", "");
    #[cfg(target_arch = "x86_64")]
    let (mkdir, acct) = (libc::SYS_mkdir, libc::SYS_acct);
    #[cfg(not(target_arch = "x86_64"))]
    let (mkdir, acct) = (libc::SYS_mkdirat, libc::SYS_acct);
    let prefixes = [
        String::new(),
        "setpriv --groups 12345".into(),
        "setpriv --no-new-privs".into(),
        "setpriv --bounding-set -sys_time".into(),
        "unshare --uts sh -c 'hostname inner; exec \"$@\"' sh".into(),
        "unshare --mount sh -c 'mount -t tmpfs none private; exec \"$@\"' sh".into(),
        format!("./seccomp {acct}"),
        format!("./seccomp {mkdir}"),
    ];
    for prefix in &prefixes {
        let run = |way| {
            sandbox
                .script(
                    &format!("{prefix} \"$@\""),
                    &sandbox.words(way, &["fixture.Probe", "child", "sh", "-c", report]),
                )
                .run()
        };
        assert_eq!(run(Way::Require).ok(), run(Way::Java).ok(), "{prefix}");
    }
    assert_eq!(sandbox.zygotes().len(), prefixes.len());
}

#[test]
fn the_supervisor_asks_the_kernel_who_is_calling() {
    let sandbox = Sandbox::default();
    if !is_root() {
        return;
    }
    let words = sandbox.words(Way::Require, &["fixture.Greeter"]);
    sandbox.script("setpriv --groups 12345 \"$@\"", &words).run().ok();
    // This process, which lacks the group, repeats a request that the zygote would grant.
    let socket = files_of_kind(&sandbox, "sock").remove(0);
    let real = sandbox.path("real.sock");
    let decoy = socket.with_file_name(format!("{}-fg.sock", slot_of(&sandbox, &words)));
    fs::hard_link(&socket, &real).unwrap();
    let listener = UnixListener::bind(&decoy).unwrap();
    let client = sandbox.script("setpriv --groups 12345 \"$@\"", &words).start();
    let mut request = vec![0; 1 << 16];
    let (mut intercepted, _) = listener.accept().unwrap();
    let length = intercepted.read(&mut request).unwrap();
    drop(client);
    let mut forged = UnixStream::connect(&real).unwrap();
    forged.write_all(&request[..length]).unwrap();
    let mut reply = Vec::new();
    forged.read_to_end(&mut reply).unwrap();
    assert!(String::from_utf8_lossy(&reply).contains("differs from the zygote in its Groups"));
}

/// The name under which a foreground zygote for `words` would listen.
fn slot_of(sandbox: &Sandbox, words: &[String]) -> String {
    let mut zygote = sandbox.script("exec setpriv --groups 12345 \"$1\" --zygote \"${@:2}\"", words).start();
    let mut name = None;
    harness::eventually("it listens", || {
        name = files_of_kind(sandbox, "sock")
            .iter()
            .find_map(|file| Some(file.file_name()?.to_str()?.strip_suffix("-fg.sock")?.to_owned()));
        name.is_some()
    });
    harness::signal(zygote.pid(), nix::sys::signal::SIGTERM);
    zygote.finish().ok();
    name.unwrap()
}

#[test]
fn both_ends_refuse_another_user() {
    let sandbox = Sandbox::default();
    if !is_root() {
        return;
    }
    sandbox.run(Way::Require, &["fixture.Greeter"]).ok();
    let socket = files_of_kind(&sandbox, "sock").remove(0);
    // The other user keeps the capability that gets it past the directory's mode.
    let as_other = |script: &str| {
        let mut perl = sandbox.program("setpriv");
        perl.args(["--reuid=12345", "--inh-caps=+dac_override", "--ambient-caps=+dac_override"]);
        perl.args(["perl", "-MIO::Socket::UNIX", "-e", script]).arg(&socket).start()
    };
    let ask = r#"$SIG{PIPE} = "IGNORE"; $s = IO::Socket::UNIX->new(Peer => $ARGV[0]) or die; print $s "ZYG\1\1\0\0\0\0"; print <$s>"#;
    assert_eq!(as_other(ask).finish().ok(), "");
    // The supervisor closes the connection first, and then logs why.
    eventually("the refusal is logged", || {
        fs::read_to_string(socket.with_extension("log")).unwrap().contains("belongs to user 12345")
    });
    sandbox.stop();
    let mut impostor = as_other(
        r#"$| = 1; $s = IO::Socket::UNIX->new(Local => $ARGV[0], Listen => 1) or die; print "up\n"; <STDIN>"#,
    );
    impostor.line();
    sandbox.run(Way::Require, &["fixture.Greeter"]).fails(125, &["not this user's"]);
}

#[test]
fn the_zygote_keeps_and_shows_nothing_of_its_first_caller() {
    let sandbox = Sandbox::default();
    let words = sandbox.words(Way::Require, &["--key-env", "TOKEN", "fixture.Greeter", "hunter2"]);
    let script = "{ readlink /proc/self/fd/9 9>&1 >pipe; TOKEN=hunter2 JAVA_TOOL_OPTIONS=-Dx=hunter2 LAUNCHER_LOG=trace \"$@\" 9>hunter2; } | tail -1";
    let ran = sandbox.script(script, &words).run();
    assert_eq!(
        (ran.ok(), ran.err().matches("hunter2").count()),
        ("hello\n".into(), 1),
        "only the VM's own notice"
    );
    let zygote = sandbox.settled_zygote();
    let callers_pipe = sandbox.read("pipe").trim().to_owned();
    assert!(callers_pipe.starts_with("pipe:"));
    let mut shown = zygote.to_string();
    for pid in [vec![pid_of(&zygote, "pid")], children_of(pid_of(&zygote, "pid"))].concat() {
        let open = fs::read_dir(format!("/proc/{pid}/fd"))
            .into_iter()
            .flatten()
            .flatten()
            .flat_map(|entry| fs::read_link(entry.path()));
        shown.extend(open.map(|target| target.display().to_string()));
        shown += &fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    }
    shown += &fs::read_to_string(&files_of_kind(&sandbox, "log")[0]).unwrap();
    assert!(!shown.contains("hunter2") && !shown.contains(&callers_pipe), "{shown}");
}
