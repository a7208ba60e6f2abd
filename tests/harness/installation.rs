//! A real tool, set up as a user would have it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::tools::{MAVEN, MAVEN_BUILD, Tool, folder};
use crate::{Jdk, Outcome, Ran, Run, Sandbox, fetch};

/// A tool in a sandbox, which has a stand-in JDK.
pub struct Installation {
    pub sandbox: Sandbox,
    inputs: PathBuf,
    /// The shell lines that define `tool`.
    definition: String,
    /// The shell lines that `--activate` printed.
    activation: String,
    fetched: PathBuf,
}

impl Installation {
    pub fn new(tool: &Tool, jdk: &'static Jdk) -> Self {
        Self::try_training(tool, jdk).unwrap_or_else(|reason| panic!("{}: {reason}", tool.name))
    }

    /// Fails with what `--train` has said, if the tool has a training that cannot be rehearsed.
    pub fn try_training(tool: &Tool, jdk: &'static Jdk) -> Result<Self, String> {
        let sandbox = Sandbox::with(jdk);
        fs::create_dir(sandbox.path("home")).unwrap();
        let activation = sandbox.launcher(&["--activate"]).env("HOME", sandbox.path("home")).run().ok();
        let installation = Self {
            sandbox,
            inputs: folder().join(tool.inputs),
            definition: format!(
                r#"exact_tool() {{ {} "$@"; }}; tool() {{ echo >>"$HOME/runs"; exact_tool "$@"; }}"#,
                tool.command
            ),
            activation,
            fetched: tool.artifact.map(fetch::artifact).unwrap_or_default(),
        };
        if [MAVEN.name, MAVEN_BUILD.name].contains(&tool.name) {
            installation.fetch_maven_plug_ins();
        }
        if let Some(script) = tool.training {
            installation.lay_out("training");
            let ran =
                installation.script(true, "training", &format!("LAUNCHER_OPTIONS=--train; {script}")).run();
            assert!(ran.status.success(), "{ran:?}");
            if !ran.err().contains("the program will be warm") || ran.err().contains("will not make") {
                return Err(ran.err().lines().filter(|line| line.starts_with("launcher:")).collect());
            }
        }
        Ok(installation)
    }

    /// Keeps the jobs from becoming samples, and their rehearsal from running beside a measurement.
    pub fn without_learning(self) -> Self {
        Self { activation: self.activation + "\nexport LAUNCHER_LEARN=0", ..self }
    }

    /// The jobs run offline, so this builds once with the machine's own settings.
    fn fetch_maven_plug_ins(&self) {
        self.copy(&folder().join(MAVEN_BUILD.inputs), "online");
        fetch::maven(&self.sandbox.path("online/notes"), &["compile", "jar:jar"]);
    }

    /// Replaces a directory of the sandbox with a copy of the inputs.
    pub fn lay_out(&self, directory: &str) {
        self.copy(&self.inputs, directory);
    }

    fn copy(&self, inputs: &Path, directory: &str) {
        let _ = fs::remove_dir_all(self.sandbox.path(directory));
        self.sandbox
            .program("cp")
            .args(["--recursive", "--dereference"])
            .arg(inputs)
            .arg(directory)
            .run()
            .ok();
    }

    pub fn script(&self, is_activated: bool, directory: &str, script: &str) -> Command {
        let activation = if is_activated { &self.activation } else { "" };
        let mut bash = self.sandbox.script(&format!("{activation}\n{}\n{script}", self.definition), &[]);
        bash.current_dir(self.sandbox.path(directory)).env("HOME", self.sandbox.path("home"));
        bash.env("PATH", format!("{}/bin:/usr/bin:/bin", self.sandbox.jdk.home.display()));
        bash.env("FETCHED", &self.fetched).env_remove("LAUNCHER_MAX_CACHE");
        bash
    }

    /// What a job that has ended in this directory printed and left there.
    pub fn outcome(&self, directory: &str, ran: Ran) -> Outcome {
        Outcome::new(ran, &self.sandbox.path(directory))
    }

    /// How many runs any template has served.
    pub fn forked_runs(&self) -> usize {
        self.sandbox.zygotes().iter().filter_map(|zygote| zygote["runs"].as_u64()).sum::<u64>() as usize
    }

    /// How many runs a warm template has served.
    pub fn warm_runs(&self) -> usize {
        self.sandbox.zygotes().iter().filter_map(|zygote| zygote["warm"]["runs"].as_u64()).sum::<u64>()
            as usize
    }

    /// Calls `use_tool` until its zygote is warm, and returns that zygote's status or the reason why it is not.
    pub fn warm_up(&self, use_tool: impl Fn()) -> Result<Value, String> {
        const MOST_RUNS: usize = 6;
        const PATIENCE: Duration = Duration::from_secs(900);
        let (started, mut runs) = (Instant::now(), 0);
        while started.elapsed() < PATIENCE {
            let zygote =
                self.sandbox.zygotes().into_iter().find(|zygote| zygote["warm"]["state"].is_string());
            match zygote {
                Some(zygote) if zygote["warm"]["state"] == "ready" => return Ok(zygote),
                Some(zygote) if zygote["warm"]["state"] == "refused" => {
                    return Err(self
                        .sandbox
                        .launcher(&["--recipes"])
                        .env("HOME", self.sandbox.path("home"))
                        .run()
                        .ok());
                }
                // A run that comes while the zygote is still booting starts no rehearsal.
                Some(zygote) if zygote["warm"]["state"] != "outdated" || zygote["state"] == "starting" => {}
                _ if runs == MOST_RUNS => return Err("no rehearsal has started".into()),
                _ => {
                    runs += 1;
                    use_tool();
                }
            }
            std::thread::sleep(Duration::from_millis(200));
        }
        Err("the rehearsal does not end".into())
    }
}
