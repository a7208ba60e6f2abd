//! A working directory and a runtime directory of one's own, whose zygotes end with it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::jdk::{thinned, uses_several_jdks};
use crate::{
    Jdk, Ran, Run, all_jdks, announce, available, built, classes, eventually, is_alive, jdks, newest_jdk,
};

/// These make the JDK's tools use less CPU on small inputs.
const SHORT_RUN: [&str; 2] = ["-J-XX:TieredStopAtLevel=1", "-J-XX:+UseSerialGC"];

/// In a short run of a large tool, the optimizing compiler takes half of the CPU time and changes no result.
pub const LESS_COMPILING: &str = "-XX:TieredStopAtLevel=1";

/// One way to start a program.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Java,
    Direct,
    Fork,
    Require,
}

pub struct Sandbox {
    pub jdk: &'static Jdk,
    root: TempDir,
}

/// Runs `test` in a new sandbox on each of [`jdks`].
pub fn each_jdk(test: impl Fn(&Sandbox)) {
    run_on(jdks(), test);
}

/// As [`each_jdk`], for a test that needs a feature which not every JDK has. If none has it, that is a skip.
#[track_caller]
pub fn each_jdk_with(feature: &str, has_feature: impl Fn(&Jdk) -> bool, test: impl Fn(&Sandbox)) {
    let (suitable, lacking): (Vec<_>, Vec<_>) = all_jdks().iter().partition(|jdk| has_feature(jdk));
    if !available(feature, !suitable.is_empty()) {
        return;
    }
    if !uses_several_jdks() {
        return run_on(suitable.last().copied(), test);
    }
    for jdk in lacking {
        announce(&format!("does not apply to JDK {}, since it needs {feature}", jdk.version));
    }
    run_on(thinned(suitable), test);
}

fn run_on(jdks: impl IntoIterator<Item = &'static Jdk>, test: impl Fn(&Sandbox)) {
    for jdk in jdks {
        eprintln!("on JDK {}", jdk.version);
        test(&Sandbox::with(jdk));
    }
}

impl Default for Sandbox {
    fn default() -> Self {
        Self::with(newest_jdk())
    }
}

impl Sandbox {
    pub fn with(jdk: &'static Jdk) -> Self {
        crate::dispositions::restore_defaults();
        let root = tempfile::Builder::new().prefix("launcher-test-").tempdir().unwrap();
        fs::create_dir(root.path().join("work")).unwrap();
        Self { jdk, root }
    }

    /// A path in the working directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.root.path().canonicalize().unwrap().join("work").join(name)
    }

    pub fn runtime_dir(&self) -> PathBuf {
        self.root.path().join("runtime")
    }

    pub fn cache_dir(&self) -> PathBuf {
        self.root.path().join("cache")
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Any program, in the sandbox's directory and environment.
    pub fn program(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .current_dir(self.path(""))
            .env_clear()
            .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
            .env("LANG", "C.UTF-8");
        command.env("JAVA_HOME", &self.jdk.home).env("LAUNCHER_RUNTIME_DIR", self.runtime_dir());
        // A test that is not about images expects each new zygote to start from nothing.
        command.env("LAUNCHER_CACHE_DIR", self.cache_dir()).env("LAUNCHER_MAX_CACHE", "0");
        // Tests keep the machine busy, so a rehearsal would wait for all others. Only benchmarks are optimized.
        if cfg!(debug_assertions) {
            command.env("LAUNCHER_YIELD", "0");
        }
        command
    }

    pub fn launcher(&self, arguments: &[&str]) -> Command {
        let mut launcher = self.program(built("launcher"));
        launcher.args(arguments);
        launcher
    }

    /// The program and options of one way, with nothing added.
    pub fn bare_words(&self, way: Way) -> Vec<String> {
        let program = if way == Way::Java { self.jdk.home.join("bin/java") } else { built("launcher") };
        let option = match way {
            Way::Fork => Some("--fork"),
            Way::Require => Some("--fork=require"),
            _ => None,
        };
        program.to_str().into_iter().chain(option).map(String::from).collect()
    }

    /// As [`Self::bare_words`], with JNI checks on and the fixtures on the class path.
    pub fn words(&self, way: Way, arguments: &[&str]) -> Vec<String> {
        let added = ["-Xcheck:jni", "-cp", classes()].into_iter().chain(arguments.iter().copied());
        self.bare_words(way).into_iter().chain(added.map(String::from)).collect()
    }

    pub fn command(&self, way: Way, arguments: &[&str]) -> Command {
        let words = self.words(way, arguments);
        let mut command = self.program(&words[0]);
        command.args(&words[1..]);
        command
    }

    pub fn run(&self, way: Way, arguments: &[&str]) -> Ran {
        self.command(way, arguments).run()
    }

    /// A bash script, in which `"$@"` is `words`.
    pub fn script(&self, script: &str, words: &[String]) -> Command {
        let mut bash = self.program("bash");
        bash.args(["-c", script, "bash"]).args(words);
        bash
    }

    /// Makes `jdk`, a JDK whose file `release` may be changed. Its other files are links.
    pub fn link_jdk(&self) {
        let copy = r#"cp -rsL "$JAVA_HOME" jdk 2>/dev/null; rm jdk/release; cp "$JAVA_HOME/release" jdk"#;
        self.script(copy, &[]).run().ok();
    }

    /// Compiles sources, each a file name and its text, into the folder `output`.
    pub fn compile(&self, output: &str, options: &[&str], sources: &[(&str, &str)]) {
        let files = sources.iter().map(|(name, text)| self.write(&format!("sources/{output}/{name}"), text));
        let release = if options.contains(&"--release") { &[][..] } else { &["--release", "11"] };
        let mut javac = newest_jdk().tool("javac");
        javac.current_dir(self.path("")).args(SHORT_RUN).args(["-d", output]).args(release).args(options);
        javac.args(files).run().ok();
    }

    /// Runs the `jar` tool to create `name`, with these manifest lines.
    pub fn jar(&self, name: &str, manifest: &str, content: &[&str]) {
        let (manifest, jar) = (self.write("manifest.txt", format!("{manifest}\n")), self.write(name, ""));
        let mut tool = newest_jdk().tool("jar");
        tool.current_dir(self.path("")).args(SHORT_RUN);
        tool.args(["--create", "--file"]).arg(jar).arg("--manifest").arg(manifest);
        tool.args(content).run().ok();
    }

    pub fn zygotes(&self) -> Vec<Value> {
        serde_json::from_str(&self.launcher(&["--status", "--json"]).run().ok()).unwrap()
    }

    /// The only zygote, once it has settled and has both its spares.
    #[track_caller]
    pub fn settled_zygote(&self) -> Value {
        let mut zygotes = Vec::new();
        eventually("one zygote is ready", || {
            zygotes = self.zygotes();
            matches!(&zygotes[..], [only] if only["state"] == "ready" && only["spare_pids"].as_array().unwrap().len() >= 2)
        });
        zygotes.remove(0)
    }

    /// What its zygotes have written down. Only there does a failed test learn why a run was not forked or warm.
    pub fn logs(&self) -> String {
        let files =
            fs::read_dir(self.runtime_dir()).into_iter().flatten().flatten().map(|entry| entry.path());
        let logs = files.filter(|path| path.extension().is_some_and(|ending| ending == "log"));
        logs.filter_map(|path| fs::read(path).ok())
            .map(|log| String::from_utf8_lossy(&log).into_owned())
            .collect()
    }

    pub fn stop(&self) {
        let listed = self.launcher(&["--status", "--json"]).run();
        let zygotes: Vec<Value> = serde_json::from_slice(&listed.stdout).unwrap_or_default();
        self.launcher(&["--stop"]).run();
        for pid in
            zygotes.iter().filter_map(|zygote| zygote["pid"].as_i64()).filter(|_| !std::thread::panicking())
        {
            eventually("the zygote has gone", || !is_alive(pid as i32));
        }
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The zygotes' logs:\n{}", self.logs());
        }
        self.stop();
    }
}
