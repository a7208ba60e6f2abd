//! Under `--warm`, the answer to `-version` is remembered.

use harness::{Run, Sandbox, Way, each_jdk, thorough};

use super::script;

/// Compares `--warm` with `java` twice, and returns whether the launcher then answers without a VM.
#[track_caller]
fn is_remembered(sandbox: &Sandbox, text: &str) -> bool {
    let expected = script(sandbox, Way::Java, &[], text).run();
    for _ in 0..2 {
        assert_eq!(script(sandbox, Way::Direct, &["--warm"], text).run(), expected, "{text}");
    }
    needs_no_vm(sandbox, "--warm", text)
}

fn needs_no_vm(sandbox: &Sandbox, option: &str, text: &str) -> bool {
    script(sandbox, Way::Direct, &[option], text)
        .env("LAUNCHER_LOG", "info")
        .run()
        .err()
        .contains("remembered answer")
}

#[test]
fn each_set_of_options_gets_its_own_answer() {
    each_jdk(|sandbox| {
        for options in ["", "-Xint", "-Xshare:off"] {
            assert!(is_remembered(sandbox, &format!("\"$@\" {options} -version")), "{options}");
        }
        assert!(needs_no_vm(sandbox, "--warm", "mkdir other; cd other; \"$@\" -version"));
        assert!(sandbox.zygotes().is_empty());
    });
}

#[test]
fn anything_but_a_plain_version_comes_from_a_vm() {
    if !thorough("twenty version checks") {
        return;
    }
    let sandbox = Sandbox::default();
    for text in [
        "\"$@\" -XX:+NoSuchOption -version",
        "\"$@\" -Xmx1k -version",
        "\"$@\" -XX:+PrintCommandLineFlags -version >/dev/null",
        "\"$@\" -Xbootclasspath/a:extra -version",
        "JAVA_TOOL_OPTIONS=-Dsecret=1 \"$@\" -version",
    ] {
        assert!(!is_remembered(&sandbox, text), "{text}");
    }
    assert!(is_remembered(&sandbox, "\"$@\" -version"));
    assert!(!needs_no_vm(&sandbox, "--fork", "\"$@\" -version"));
}

#[test]
fn a_changed_jdk_is_asked_again() {
    let sandbox = Sandbox::default();
    sandbox.link_jdk();
    let version = "JAVA_HOME=$PWD/jdk \"$@\" -version";
    assert!(is_remembered(&sandbox, version));
    sandbox.script("echo >>jdk/release", &[]).run().ok();
    assert!(!needs_no_vm(&sandbox, "--warm", version));
}
