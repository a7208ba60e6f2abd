//! Templates load and compile a program's classes without running them, and outlast edits of its own.

mod agents;
mod compiled;
mod edits;
mod libraries;
mod risks;
mod test_jvms;

use std::process::Command;

use harness::{Run, Sandbox, Way};
use serde_json::Value;

const PLAIN: &[&str] = &["--fork=require"];
const WARM: &[&str] = &["--fork=require", "--warm"];
/// Enough for a zygote to build a new template, and more than it would take for a project's own.
const LIBRARY_CLASSES: usize = 40;

/// Prints what each class says, and where the first is from. A missing class prints as a dash.
const MAIN: &str = r#"package app;
public class Main {
  static String say(String name) throws Exception {
    try { return Class.forName(name).getConstructor().newInstance().toString(); }
    catch (ClassNotFoundException missing) { return "-"; }
  }
  public static void main(String[] a) throws Exception {
    if (a.length > 0) Class.forName(a[0]).getConstructor(String[].class).newInstance((Object) a);
    for (int i = 0; i < 40; i++) System.out.print(say("lib.C" + i));
    Class<?> first = Class.forName("lib.C0");
    System.out.println(" " + first.getProtectionDomain().getCodeSource().getLocation() + " "
        + first.getPackage().getImplementationVersion() + " " + (Main.class.getResource("/note") != null)
        + " own=" + say("app.web.Own") + " main=MAIN");
  }
}"#;

fn saying(package: &str, class: &str, text: &str) -> (String, String) {
    let method = format!("public String toString() {{ return \"{text}\"; }}");
    (format!("{class}.java"), format!("package {package}; public class {class} {{ {method} }}"))
}

/// Leaves the folders `v1` and `v2`, each with its own version of the packages `app` and `lib`, and `lib.jar` from `v1`.
fn write_project(sandbox: &Sandbox) {
    for version in ["1", "2"] {
        let mut sources: Vec<_> =
            (0..LIBRARY_CLASSES).map(|n| saying("lib", &format!("C{n}"), version)).collect();
        sources
            .extend([saying("app.web", "Own", version), ("Main.java".into(), MAIN.replace("MAIN", version))]);
        let sources: Vec<_> = sources.iter().map(|(name, text)| (&name[..], &text[..])).collect();
        sandbox.compile(&format!("v{version}"), &[], &sources);
    }
    sandbox.jar("lib.jar", "", &["-C", "v1", "lib"]);
}

fn shell(sandbox: &Sandbox, script: &str) {
    sandbox.script(&format!("set -e; {script}"), &[]).run().ok();
}

fn launcher(sandbox: &Sandbox, options: &[&str], arguments: &str) -> Command {
    sandbox.launcher(&[options, &["-Xcheck:jni"], &arguments.split(' ').collect::<Vec<_>>()].concat())
}

/// Compares a forked run with `java`, and returns what both have printed.
#[track_caller]
fn compare(sandbox: &Sandbox, options: &[&str], arguments: &str) -> String {
    let forked = launcher(sandbox, options, arguments).run();
    let mut java = sandbox.program(&sandbox.bare_words(Way::Java)[0]);
    assert_eq!(forked, java.args(arguments.split(' ')).run(), "{arguments}");
    forked.out()
}

/// Runs a program for the first time, and returns its zygote once that has learned from the run.
#[track_caller]
fn learn(sandbox: &Sandbox, options: &[&str], arguments: &str) -> Value {
    compare(sandbox, options, arguments);
    sandbox.settled_zygote()
}

/// How many classes from the class path the newest template has, and how many methods it has compiled.
fn prepared(sandbox: &Sandbox) -> (usize, usize) {
    let logs = sandbox.logs();
    let line = logs.lines().filter(|line| line.contains(" classes from the class path")).max();
    let words = line.unwrap_or_default().split(' ').filter_map(|word| word.parse().ok());
    match words.collect::<Vec<_>>()[..] {
        [classes, methods] => (classes, methods),
        _ => (0, 0),
    }
}

/// What shows that a zygote has neither been replaced nor built a new template.
fn processes(zygote: &Value) -> [i32; 2] {
    ["pid", "template_pid"].map(|field| crate::pid_of(zygote, field))
}
