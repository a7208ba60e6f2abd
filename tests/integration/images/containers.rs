//! An image serves in other containers than the one that made it. Namespaces and cgroups stand in for those.

use harness::{Run, Sandbox, Way, available, each_jdk, thorough};

use super::{cached, can_go_elsewhere, first_run, prepare, script};
use crate::guest::cgroups::Cgroup;

const FIXED_SIZE: &str = "-XX:ActiveProcessorCount=1 -Xmx200m";

/// The start of a script whose `"$@"` then runs in new namespaces, after `setup`.
fn within(namespaces: &str, setup: &str) -> String {
    format!(r#"set -- unshare {namespaces} bash -c '{setup} && exec "$@"' bash "$@";"#)
}

fn with_recipe(sandbox: &Sandbox, question: &str) {
    let recipe = format!(
        "format = 1\nmain_classes = ['fixture.Whereabouts']\n[[sample]]\narguments = ['{question}']\n"
    );
    sandbox.write("config/launcher/recipes/tool/recipe.toml", recipe);
}

fn container(name: &str) -> String {
    let files =
        format!("echo nameserver 127.0.0.1 {name} >resolv.conf; echo 127.0.0.1 localhost {name} >hosts;");
    let mounts = "mount --bind resolv.conf /etc/resolv.conf && mount --bind hosts /etc/hosts";
    files + &within("--mount --uts --net", &format!("hostname {name} && {mounts}"))
}

#[test]
fn a_prepared_image_serves_a_smaller_container_with_another_name_and_resolver() {
    let sandbox = Sandbox::default();
    let Some(group) = Cgroup::create().filter(|_| can_go_elsewhere(&sandbox)) else { return };
    let group = group.limited_to("1G");
    with_recipe(&sandbox, "host");
    let run = |question: &str| format!("\"$@\" {FIXED_SIZE} fixture.Whereabouts {question}");
    let said = prepare(&sandbox, &(container("builder") + &run("host"))).err();
    assert!(said.contains("it suits any number of processors"), "{said}");
    let small = format!("{}; set -- taskset -c 0 \"$@\"; {}", group.around(":"), container("pod"));
    for question in ["host", "size"] {
        assert_eq!(first_run(&sandbox, &(small.clone() + &run(question))), "warm");
    }
    sandbox.stop();
}

#[test]
fn a_run_that_cannot_use_an_image_says_why_and_leaves_it() {
    let sandbox = Sandbox::default();
    let Some(group) = Cgroup::create() else { return };
    let (group, run) = (group.limited_to("700M"), "\"$@\" fixture.Whereabouts size");
    let said = prepare(&sandbox, run).err();
    assert!(said.contains("give -XX:ActiveProcessorCount=N -Xmx"), "{said}");
    for (odd, cause) in [("ulimit -n 512".into(), "open files"), (group.around(":"), "MiB of memory; -Xmx")] {
        assert_eq!(first_run(&sandbox, &format!("{odd}; {run}")), "direct");
        assert!(sandbox.logs().contains(cause), "{}", sandbox.logs());
        // Not even an image of its own takes the other's place.
        prepare(&sandbox, &format!("{odd}; {run}"));
    }
    assert_eq!((cached(&sandbox, ".image").len(), first_run(&sandbox, run)), (3, "exact"));
    sandbox.stop();
}

#[test]
fn an_image_follows_the_network_and_the_boot_time_of_its_new_machine() {
    if !thorough("another image") {
        return;
    }
    each_jdk(|sandbox| {
        if !can_go_elsewhere(sandbox) {
            return;
        }
        // Only a loopback device that is up has an address.
        let run =
            |namespaces: &str, question: &str| format!("{namespaces} \"$@\" fixture.Whereabouts {question}");
        prepare(sandbox, &run(&within("--net", "true"), "size"));
        let with_ipv6 = within("--net", "ip link set lo up");
        let served = if sandbox.jdk.version < 13 { "direct" } else { "exact" };
        assert_eq!(first_run(sandbox, &run(&with_ipv6, "ipv6")), served);

        let save = "\"$@\" --checkpoint --save app.image fixture.Whereabouts age save";
        script(sandbox, Way::Direct, &[], save).run().ok();
        let restore = "unshare --time --boottime 36000 --fork \"$1\" --restore app.image";
        assert_eq!(script(sandbox, Way::Direct, &[], restore).run().ok(), "0\n");
    });
}

#[test]
fn a_read_only_root_is_served_from_its_image() {
    let sandbox = Sandbox::default();
    if !available("mount namespaces", sandbox.program("unshare").args(["-m", "true"]).run().status.success())
    {
        return;
    }
    prepare(&sandbox, "\"$@\" fixture.Greeter");
    let text = r#"mkdir frozen; unset LAUNCHER_RUNTIME_DIR; TMPDIR=$PWD/frozen unshare --mount bash -c '
        for it in "$TMPDIR" "$LAUNCHER_CACHE_DIR"; do mount --bind -o ro "$it" "$it"; done; mount -t tmpfs shm /dev/shm
        "$@" fixture.Greeter; "$1" --status --json; "$1" --stop' bash "$@""#;
    let said = script(&sandbox, Way::Require, &[], text).run().ok();
    assert!(said.starts_with("hello\n") && said.contains("\"restored\""), "{said}");
}

#[test]
fn a_run_outlasts_a_copy_over_its_image() {
    if !thorough("a cache that is copied back") {
        return;
    }
    let sandbox = Sandbox::default();
    prepare(&sandbox, "\"$@\" fixture.Whereabouts size");
    let text = r#"cp -a "$LAUNCHER_CACHE_DIR" backup; "$@" fixture.Whereabouts wait &
        until [ -e started ]; do sleep .05; done; cp -a backup/. "$LAUNCHER_CACHE_DIR"; touch go; wait $!"#;
    assert_eq!(script(&sandbox, Way::Require, &[], text).run().ok(), "done\n");
    assert_eq!(sandbox.zygotes()[0]["images"]["exact"]["state"], "restored");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_saved_vm_keeps_to_avx2_unless_it_is_asked_for_more_and_the_program_cannot_tell() {
    if !thorough("several images") {
        return;
    }
    if !available("a processor with AVX2", is_x86_feature_detected!("avx2")) {
        return;
    }
    each_jdk(|sandbox| {
        let save = |options: &str| {
            let text =
                format!("\"$@\" --checkpoint --save app.image {options} fixture.Whereabouts tunables save");
            script(sandbox, Way::Direct, &[], &text).run().err()
        };
        assert!(save("").contains("it runs on any x86-64 processor with AVX2"));
        assert!(save("-XX:UseAVX=3").contains("only on processors like this one, since -XX:UseAVX=3 asks"));
        let said = prepare(sandbox, "\"$@\" fixture.Whereabouts tunables");
        assert!(said.out() == "null\n" && said.err().contains("any x86-64 processor"), "{said:?}");
    });
}

#[test]
fn a_system_call_that_the_machine_lacks_is_named_with_its_likely_cause() {
    let sandbox = Sandbox::default();
    if !available("strace", std::path::Path::new("/usr/bin/strace").exists()) {
        return;
    }
    let run = |text: &str| script(&sandbox, Way::Direct, &[], text).run();
    let failing = |call: &str| format!("strace -f -o /dev/null -e inject={call}");
    run("\"$@\" --checkpoint --save app.image fixture.Whereabouts size save").ok();
    run(&format!("{} \"$1\" --restore app.image", failing("prctl:error=EPERM")))
        .fails(125, &["PR_SET_MM_MAP", "gVisor"]);
    let said = run(&format!("{} \"$@\" --train fixture.Greeter", failing("seccomp:error=EBUSY"))).err();
    assert!(said.contains("another seccomp listener") && said.contains("WSL 2"), "{said}");
}
