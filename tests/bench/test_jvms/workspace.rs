//! A copy of one project for each way of building it, so that no build finds its work done by another.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use harness::builds::{MAVEN_3_9, Maven};
use harness::tools::Tool;
use harness::{Installation, Jdk, Ran, Run, built, repository};
use serde_json::Value;

use crate::results::Results;
use crate::timing::PAUSE;

const GRADLE: Tool = MAVEN_3_9.fetched("conda-forge:gradle:9.3.1", r#""$FETCHED/bin/gradle""#);
const POLL: Duration = Duration::from_millis(500);
/// A zygote can be idle for a moment between two steps of its preparation.
const QUIET_POLLS: usize = 3;
const LONGEST_WAIT: Duration = Duration::from_secs(900);

pub enum BuildTool {
    Maven { mvnd: Option<PathBuf> },
    Gradle,
}

impl BuildTool {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Maven { .. } => "Maven",
            Self::Gradle => "Gradle",
        }
    }

    pub fn ways(&self) -> &'static [Way] {
        match self {
            Self::Maven { mvnd: Some(_) } => &[Way::Launcher, Way::Java, Way::Mvnd],
            _ => &[Way::Launcher, Way::Java],
        }
    }

    /// The arguments that run one test class.
    pub fn test(&self, class: &str) -> String {
        match self {
            Self::Maven { .. } => format!("test -Dtest={class}"),
            Self::Gradle => format!("test --tests {class}"),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Launcher,
    Java,
    Mvnd,
}

impl Way {
    pub fn folder(self) -> &'static str {
        match self {
            Self::Launcher => "launcher",
            Self::Java => "java",
            Self::Mvnd => "mvnd",
        }
    }
}

pub struct Workspace<'a> {
    pub tool: &'a BuildTool,
    pub installation: Installation,
}

fn is_idle(zygote: &Value) -> bool {
    let mut images = zygote["images"].as_object().into_iter().flatten();
    zygote["state"] == "ready"
        && !["building", "checking"].iter().any(|state| zygote["warm"]["state"] == *state)
        && !images.any(|(_, image)| image["state"] == "saving")
}

impl<'a> Workspace<'a> {
    pub fn new(tool: &'a BuildTool, project: &str, jdk: &'static Jdk) -> Self {
        let release = if let BuildTool::Gradle = tool { &GRADLE } else { &MAVEN_3_9 };
        let installation = Installation::new(release, jdk);
        for way in tool.ways() {
            let mut copy = installation.sandbox.program("cp");
            copy.arg("--recursive").arg(repository().join("tests/apps").join(project)).arg(way.folder());
            copy.run().ok();
        }
        Self { tool, installation }
    }

    fn command(&self, way: Way, arguments: &str) -> Command {
        let repository = format!("-Dmaven.repo.local={}", Maven::repository().display());
        let tool = if way == Way::Mvnd {
            format!(r#""$MVND" -Dmvnd.daemonStorage="$HOME/mvnd" '{repository}'"#)
        } else {
            "tool".into()
        };
        let script = format!("{tool} {arguments}");
        let mut command = self.installation.script(way == Way::Launcher, way.folder(), &script);
        // Each way has its own daemon, which Gradle finds through this folder. The downloads in it are kept.
        command.env("GRADLE_USER_HOME", built("../tmp/gradle").join(way.folder()));
        if let BuildTool::Maven { mvnd: Some(mvnd) } = self.tool {
            command.env("MVND", mvnd);
        }
        command.env("MAVEN_OPTS", repository).stdin(Stdio::null());
        command
    }

    /// Returns the milliseconds that the whole command took, and what it printed and left.
    pub fn run(&self, way: Way, arguments: &str) -> (f64, Results) {
        let (mut command, folder) =
            (self.command(way, arguments), self.installation.sandbox.path(way.folder()));
        for old in Results::files(&folder) {
            fs::remove_file(old).unwrap();
        }
        std::thread::sleep(PAUSE);
        let started = Instant::now();
        let Output { status, stdout, stderr } = command.output().unwrap();
        let millis = started.elapsed().as_secs_f64() * 1000.0;
        (millis, Results::new(&Ran { status, stdout, stderr }, &folder))
    }

    pub fn run_successfully(&self, way: Way, arguments: &str) -> (f64, Results) {
        let (millis, results) = self.run(way, arguments);
        assert_eq!(results.status, Some(0), "{} {arguments}:\n{}", way.folder(), results.output);
        (millis, results)
    }

    /// Waits until no zygote prepares anything, and returns the seconds until then.
    pub fn settle(&self) -> f64 {
        let (started, mut waited, mut quiet_polls) = (Instant::now(), Duration::ZERO, 0);
        while quiet_polls < QUIET_POLLS {
            assert!(waited < LONGEST_WAIT, "the zygotes do not settle");
            std::thread::sleep(POLL);
            let is_quiet = self.installation.sandbox.zygotes().iter().all(is_idle);
            quiet_polls = if is_quiet { quiet_polls + 1 } else { 0 };
            if quiet_polls <= 1 {
                waited = started.elapsed();
            }
        }
        waited.as_secs_f64()
    }

    pub fn mebibytes(&self) -> u64 {
        let zygotes = self.installation.sandbox.zygotes();
        zygotes.iter().filter_map(|zygote| zygote["memory_bytes"].as_u64()).sum::<u64>() >> 20
    }
}

impl Drop for Workspace<'_> {
    fn drop(&mut self) {
        for &way in self.tool.ways() {
            if way == Way::Mvnd || matches!(self.tool, BuildTool::Gradle) {
                self.command(way, "--stop").run();
            }
        }
    }
}
