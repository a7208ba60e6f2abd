//! An idle zygote keeps no disk from being unmounted.

use std::process::Command;

use harness::{Run, Running, Sandbox, Way, available, classes, each_jdk, eventually, thorough};

use super::{await_warm, with_recipes, write_recipe};
use crate::compile_library;

/// A mount namespace in which the sandbox's folder `store` can be mounted at `usb disk`.
struct Namespace<'a> {
    sandbox: &'a Sandbox,
    holder: Running,
}

impl<'a> Namespace<'a> {
    #[track_caller]
    fn create(sandbox: &'a Sandbox) -> Option<Self> {
        let may_mount = sandbox.program("unshare").args(["-m", "true"]).run().status.success();
        available("the right to mount", may_mount).then(|| {
            let mut holder =
                sandbox.script("mkdir -p store 'usb disk'; exec unshare -m sh -c 'echo; cat'", &[]).start();
            holder.line();
            Self { sandbox, holder }
        })
    }

    fn script(&self, script: &str, words: &[String]) -> Command {
        let mut nsenter = self.sandbox.program("nsenter");
        nsenter
            .args(["-m", "-t", &self.holder.pid().to_string(), "-w", "bash", "-c", script, "bash"])
            .args(words);
        with_recipes(self.sandbox, nsenter)
    }

    fn mount(&self) {
        self.script("mount --bind store 'usb disk'", &[]).run().ok();
    }

    /// A worker that is still ending may use the disk for a moment.
    #[track_caller]
    fn unmount(&self) {
        eventually("the disk is unmounted", || self.script("umount 'usb disk'", &[]).run().status.success());
    }
}

fn write_jar(sandbox: &Sandbox) {
    sandbox.jar("store/app.jar", "Main-Class: fixture.Probe", &["-C", classes(), "fixture"]);
}

#[test]
fn a_zygote_lets_go_of_its_directory_and_its_jars() {
    each_jdk(|sandbox| {
        let Some(namespace) = Namespace::create(sandbox) else { return };
        write_jar(sandbox);
        let words = sandbox.bare_words(Way::Require);
        let run =
            || namespace.script("cd 'usb disk'; \"$@\" -jar app.jar child echo hello", &words).run().ok();
        namespace.mount();
        assert_eq!(run(), "hello\n");
        let zygote = sandbox.settled_zygote();
        namespace.unmount();
        namespace.mount();
        assert_eq!(run(), "hello\n");
        assert_eq!(
            (&sandbox.settled_zygote()["pid"], zygote["pinned_mount"].as_str()),
            (&zygote["pid"], None)
        );
    });
}

#[test]
fn a_template_from_an_image_lets_go_too() {
    let sandbox = Sandbox::default();
    let Some(namespace) = Namespace::create(&sandbox) else { return };
    write_jar(&sandbox);
    namespace.mount();
    let run = |option: &str| {
        let script = format!("cd 'usb disk'; \"$@\" {option} -jar app.jar child echo hello");
        namespace
            .script(&script, &sandbox.bare_words(Way::Require))
            .env_remove("LAUNCHER_MAX_CACHE")
            .run()
            .ok()
    };
    run("--prepare");
    sandbox.stop();
    assert_eq!(run(""), "hello\n");
    assert_eq!(sandbox.settled_zygote()["images"]["exact"]["state"], "restored");
    namespace.unmount();
    namespace.mount();
    assert_eq!(run(""), "hello\n");
}

#[test]
fn a_warm_template_lets_go_of_its_twins_jars() {
    if !thorough("unmounting a twin's jars") {
        return;
    }
    let sandbox = Sandbox::default();
    let Some(namespace) = Namespace::create(&sandbox) else { return };
    let source = r#"public class Plugin {
        public static String describe(String name) { return name.equals("late") ? Late.get() : "early"; } }
        class Late { static String get() { return "from the jar"; } }"#;
    sandbox.compile("plugin", &[], &[("Plugin.java", source)]);
    sandbox.jar("store/plugin.jar", "", &["-C", "plugin", "."]);
    write_recipe(&sandbox, "plugin");
    sandbox.write("late", "text");
    let run = |way, options: &[&str], file: &str| {
        let mut script =
            namespace.script(&format!("\"$@\" fixture.Tool plugin {file}"), &sandbox.words(way, options));
        script.env("PLUGIN", sandbox.path("usb disk/plugin.jar")).run()
    };
    let compare = || assert_eq!(run(Way::Require, &["--warm"], "late"), run(Way::Java, &[], "late"));
    namespace.mount();
    run(Way::Require, &["--warm"], "in").ok();
    await_warm(&sandbox, "ready");
    namespace.unmount();
    compare();
    namespace.mount();
    compare();
    assert_eq!(sandbox.zygotes()[0]["warm"]["runs"], 2);
}

#[test]
fn a_disk_that_cannot_be_released_is_named() {
    let sandbox = Sandbox::default();
    let Some(namespace) = Namespace::create(&sandbox) else { return };
    std::fs::rename(compile_library(&sandbox, 1), sandbox.path("store/library.so")).unwrap();
    namespace.mount();
    // The loader would take a space in the path for a separator.
    let script = "ln -s 'usb disk' link; LD_PRELOAD=$PWD/link/library.so \"$@\"";
    namespace.script(script, &sandbox.words(Way::Require, &["fixture.Greeter"])).run().ok();
    eventually("the status names the disk", || {
        sandbox.launcher(&["--status"]).run().ok().contains("/usb disk in use")
    });
    sandbox.stop();
    namespace.unmount();
}
