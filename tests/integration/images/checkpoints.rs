//! `--save` and `--restore`.

use std::fs;

use harness::{Ran, Run, Sandbox, Way, built, each_jdk};

use super::{ELSEWHERE, can_go_elsewhere};

const WORK: &str = "true 9999900000";

fn save(sandbox: &Sandbox, options: &[&str]) {
    let arguments =
        [&["--checkpoint", "--save", "app.image", "-Da=saved"], options, &["fixture.Saved"]].concat();
    let ran = sandbox.command(Way::Direct, &arguments).env("A", "saved").run();
    assert!(ran.ok() == "booted\n" && ran.err().contains("saved app.image"), "{ran:?}");
}

/// `"$@"` is the launcher.
fn restore(sandbox: &Sandbox, script: &str) -> Ran {
    sandbox.script(script, &sandbox.bare_words(Way::Direct)).run()
}

#[test]
fn a_saved_program_continues_alone_or_as_a_pool_with_its_new_surroundings() {
    each_jdk(|sandbox| {
        save(sandbox, &[]);
        let host = sandbox.program("uname").arg("-n").run().ok();
        let script = "mkdir -p other; cd other; A=new \"$@\" --restore ../app.image -Da=new -Dstatus=3";
        let [first, second] = [(); 2].map(|()| restore(sandbox, script));
        first.fails(3, &["random "]);
        assert_eq!(first.out(), format!("called back\n{WORK} new new other {host}"));
        let [first, second] = [first, second].map(|ran| ran.err());
        assert!(first.split(' ').zip(second.split(' ')).skip(1).all(|(one, other)| one != other));

        let pool = restore(sandbox, "\"$@\" --restore app.image --workers 2").ok();
        assert_eq!(pool.matches(&format!("{WORK} null saved work {host}")).count(), 2, "{pool}");
    });
}

#[test]
fn timers_go_on_after_the_machines_clock_has_gone_back() {
    each_jdk(|sandbox| {
        if can_go_elsewhere(sandbox) {
            save(sandbox, &[]);
            for options in ["", "--workers 1"] {
                let output =
                    restore(sandbox, &format!("{ELSEWHERE} \"$@\" --restore app.image {options}")).ok();
                assert_eq!(output, format!("called back\n{WORK} null saved work elsewhere\n"));
            }
        }
    });
}

#[test]
fn another_build_of_the_launcher_restores_it() {
    let sandbox = Sandbox::default();
    save(&sandbox, &[]);
    sandbox.write("later", [fs::read(built("launcher")).unwrap(), b"later".into()].concat());
    for options in ["", "--workers 1"] {
        let output =
            restore(&sandbox, &format!("chmod +x later; ./later --restore app.image {options}")).ok();
        assert!(output.contains(WORK), "{output}");
    }
}

#[test]
fn a_restore_names_the_settings_that_it_keeps() {
    let sandbox = Sandbox::default();
    save(&sandbox, &[]);
    assert!(!restore(&sandbox, "\"$@\" --restore app.image -Da=b").err().contains("launcher:"));
    let mut cases = vec![
        ("TZ=Asia/Tokyo", "", "the time zone"),
        ("LANG=C", "--workers 1", "the locale C.UTF-8 and its encoding. Save it with this LANG"),
        ("", "-Duser.language=de", "the old user.language. Save it with -Duser.language"),
    ];
    if std::thread::available_parallelism().unwrap().get() > 1 {
        cases.push(("taskset -c 0", "", "virtual-thread carriers"));
    }
    for (prefix, options, kept) in cases {
        let ran = restore(&sandbox, &format!("{prefix} \"$@\" --restore app.image {options}"));
        assert!(ran.ok().contains(WORK) && ran.err().matches(kept).count() == 1, "{ran:?}");
    }
}

#[test]
fn a_heap_that_the_memory_does_not_allow_is_refused() {
    let sandbox = Sandbox::default();
    let Some(group) = crate::guest::cgroups::Cgroup::create() else { return };
    let group = group.limited_to("200M");
    let script = format!("{}; \"$@\" --restore app.image", group.around(":"));
    save(&sandbox, &[]);
    restore(&sandbox, &script).fails(125, &["save it with -Xmx"]);
    save(&sandbox, &["-Xmx64m"]);
    assert!(restore(&sandbox, &script).ok().contains(WORK));
}

#[test]
fn what_prevents_a_restore_is_named() {
    let sandbox = Sandbox::default();
    sandbox.jar("app.jar", "", &["-C", harness::classes(), "fixture"]);
    save(&sandbox, &["-cp", "app.jar"]);
    for (change, cause) in [
        ("rm copy", "No such file"),
        ("echo text >copy", "not a file that --save has made"),
        ("truncate -s -1 copy", "damaged"),
        ("printf damage | dd of=copy bs=1 seek=900000 conv=notrunc status=none", "damaged"),
        ("printf '\\2' | dd of=copy bs=1 seek=16 conv=notrunc status=none", "its format is 2"),
        ("chmod o+w copy", "others can write"),
        ("echo >>app.jar", "app.jar is not as it was"),
    ] {
        for options in ["", "--workers 1"] {
            let script = format!("rm -f copy; cp app.image copy; {change}; \"$@\" --restore copy {options}");
            restore(&sandbox, &script).fails(125, &["cannot restore", cause]);
        }
    }
}

#[test]
fn a_program_that_cannot_be_saved_leaves_the_old_file() {
    let sandbox = Sandbox::default();
    sandbox.write("app.image", "old");
    for (behaviour, cause) in
        [("returns", "without asking for a checkpoint"), ("leaks", "a socket on 127.0.0.1")]
    {
        let arguments = ["--checkpoint", "--save", "app.image", "fixture.Checkpointed", behaviour];
        sandbox.run(Way::Direct, &arguments).fails(125, &[cause]);
    }
    assert_eq!(sandbox.read("app.image"), "old");
}
