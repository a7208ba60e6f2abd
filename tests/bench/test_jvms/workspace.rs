//! A copy of one project for each way of building it, so that no build finds its work done by another.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use harness::builds::{MAVEN_3_9, Maven};
use harness::tools::Tool;
use harness::{Installation, Jdk, Run, built, repository};

use crate::results::Results;
use crate::timing::time_once;
use crate::zygotes;

const GRADLE: Tool = MAVEN_3_9.fetched("conda-forge:gradle:9.3.1", r#""$FETCHED/bin/gradle""#);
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

    pub fn has_daemon(&self, way: Way) -> bool {
        way == Way::Mvnd || matches!(self, Self::Gradle)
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
        let (millis, ran) = time_once(&mut command);
        (millis, Results::new(&ran, &folder))
    }

    pub fn run_successfully(&self, way: Way, arguments: &str) -> (f64, Results) {
        let (millis, results) = self.run(way, arguments);
        assert_eq!(results.status, Some(0), "{} {arguments}:\n{}", way.folder(), results.output);
        (millis, results)
    }

    /// Waits until no zygote prepares anything, and returns the seconds until then.
    pub fn settle(&self) -> f64 {
        let waited = zygotes::settle(&self.installation.sandbox, LONGEST_WAIT, drop);
        assert!(waited < LONGEST_WAIT, "the zygotes do not settle");
        waited.as_secs_f64()
    }

    pub fn mebibytes(&self) -> u64 {
        zygotes::memory_bytes(&self.installation.sandbox.zygotes()) >> 20
    }
}

impl Drop for Workspace<'_> {
    fn drop(&mut self) {
        for &way in self.tool.ways() {
            if self.tool.has_daemon(way) {
                self.command(way, "--stop").run();
            }
        }
    }
}
