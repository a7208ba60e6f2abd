//! Logins and editors share a zygote, and each run has its own caller's keys and OOM score.

use harness::{Run, Sandbox, Way, available, thorough};

use super::{proc_file, spares_of};
use crate::{as_java_does, compile_c, pid_of};

#[test]
fn logins_share_a_zygote_and_keep_their_own_keys() {
    if !thorough("logins with keyrings") {
        return;
    }
    let sandbox = Sandbox::default();
    compile_c(&sandbox, "keys.c", "keys", &[]);
    let has_keyrings = sandbox.script("./keys login ./keys add ticket-0", &[]).run().status.success();
    let is_filtered = !proc_file(std::process::id() as i32, "status").contains("Seccomp:\t0");
    if !available("keyrings, and no seccomp filter", has_keyrings && !is_filtered) {
        return;
    }
    let in_login =
        |kind, script: &str| as_java_does(&sandbox, &format!("./keys {kind} bash -c '{script}' - \"$@\""));
    // The login that starts the zygote gets a key later, as it does from `kinit`.
    assert_eq!(in_login("login", "\"$@\" fixture.Keys; ./keys add ticket-first"), "[] []\n");
    assert_eq!(in_login("linked", "\"$@\" fixture.Keys"), "[] []\n");
    let added = in_login("linked", "\"$@\" fixture.Keys ./keys add ticket-child; grep -c ticket- /proc/keys");
    assert_eq!(added, "[ticket-child] [ticket-child]\n1\n");
    assert_eq!(in_login("login", "\"$@\" fixture.Keys"), "[] []\n");
    assert_eq!(sandbox.zygotes().len(), 1);

    let own = in_login("login", "./keys add ticket-own; \"$@\" fixture.Keys");
    assert_eq!((&*own, sandbox.zygotes().len()), ("[ticket-own] [ticket-own]\n", 2));
}

#[test]
fn a_worker_has_its_callers_oom_score_and_idle_processes_the_highest() {
    let sandbox = Sandbox::default();
    let own = proc_file(std::process::id() as i32, "oom_score_adj");
    for score in ["1000", "999", own.trim()] {
        let script = format!(
            "echo {score} > /proc/$$/oom_score_adj; \"$@\" fixture.Probe cat /proc/self/oom_score_adj"
        );
        assert_eq!(as_java_does(&sandbox, &script).trim(), score);
    }
    sandbox.stop();
    sandbox.run(Way::Require, &["fixture.Greeter"]).ok();
    let first = sandbox.settled_zygote();
    as_java_does(&sandbox, "echo 1000 > /proc/$$/oom_score_adj; \"$@\" fixture.Greeter");
    let zygote = sandbox.settled_zygote();
    assert_eq!(zygote["pid"], first["pid"]);
    for idle in spares_of(&zygote).into_iter().chain([pid_of(&zygote, "template_pid")]) {
        assert_eq!(proc_file(idle, "oom_score_adj"), "1000\n");
    }
    assert_eq!(proc_file(pid_of(&zygote, "pid"), "oom_score_adj"), own);
}
