//! `--user`.

use std::fs::{self, Permissions};
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;

use harness::{Run, Sandbox, Way, available, classes, each_jdk};
use nix::unistd::{User, geteuid};

use super::first_answer;
use super::http::own_address;
use crate::last_number;

const PRIVILEGED_PORT: u16 = 1021;

/// The user may not be able to read the repository, so the classes are copied. Root has descriptor 7 open.
fn pool(sandbox: &Sandbox, user: &str, file: &str, address: SocketAddr) -> std::process::Command {
    sandbox.program("cp").args(["-rT", classes(), "classes"]).run().ok();
    sandbox.write("release", "one");
    sandbox.write("classes.txt", "fixture.RootsFile");
    sandbox.program("chmod").args(["-R", "a+rX", ".."]).run().ok();
    fs::set_permissions(sandbox.write("secret", ""), Permissions::from_mode(0o600)).unwrap();
    let (file, host, port) = (format!("-Dfile={file}"), address.ip().to_string(), address.port().to_string());
    let options = ["--workers", "1", "--user", user, "--preload", "classes.txt", "-cp", "classes", &file];
    let words = sandbox
        .words(Way::Direct, &[&options[..], &["fixture.RootsFile", "blocking", &host, &port]].concat());
    sandbox.script(r#"exec "$@" 7<secret"#, &words)
}

#[test]
fn every_thread_of_a_worker_is_the_users_and_has_nothing_of_roots() {
    if !available("root", geteuid().is_root()) {
        return;
    }
    let nobody = User::from_name("nobody").unwrap().unwrap();
    each_jdk(|sandbox| {
        let address = SocketAddr::new(own_address().ip(), PRIVILEGED_PORT);
        let mut pool = pool(sandbox, "nobody:4242", "release", address).start();
        assert_eq!(pool.line(), format!("nobody {0} nobody {0}", nobody.dir.display()));
        let worker = last_number(&first_answer(address));

        let (uid, none) = (nobody.uid, "0".repeat(16));
        let mut wanted =
            vec![format!("Uid:\t{uid}\t{uid}\t{uid}\t{uid}"), "Gid:\t4242\t4242\t4242\t4242".into()];
        wanted.push("Groups:\t4242 \n".into());
        wanted.extend(["Inh", "Prm", "Eff", "Amb"].map(|set| format!("Cap{set}:\t{none}")));
        let threads = fs::read_dir(format!("/proc/{worker}/task")).unwrap().flatten();
        let statuses: Vec<_> =
            threads.flat_map(|thread| fs::read_to_string(thread.path().join("status"))).collect();
        assert!(statuses.len() > 5);
        for status in statuses {
            assert!(wanted.iter().all(|line| status.contains(line)), "{status}");
            assert!(
                status.contains(&format!("CapBnd:\t{none}")) || status.contains("NoNewPrivs:\t1"),
                "{status}"
            );
        }

        let descriptors = fs::read_dir(format!("/proc/{worker}/fd")).unwrap().flatten();
        let open: Vec<_> = descriptors.flat_map(|entry| entry.path().read_link()).collect();
        let is_roots = |path: &std::path::PathBuf| path.ends_with("secret") || path.is_dir();
        assert!(open.contains(&sandbox.path("release")) && !open.iter().any(is_roots), "{open:?}");
    });
}

#[test]
fn a_file_that_only_root_may_open_does_not_reach_a_worker() {
    if available("root", geteuid().is_root()) {
        let sandbox = Sandbox::default();
        let ran = pool(&sandbox, "nobody", "secret", own_address()).run();
        ran.fails(125, &["secret open, which user nobody may not open"]);
    }
}
