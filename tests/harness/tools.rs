//! Real tools for `--warm`, and jobs for them that no recipe contains.
//!
//! Each folder in `tests/tools` holds inputs. A line of its `NAME.cases` is an exit status and a script, in which
//! `tool` is the tool's command, and `exact_tool` is the same for a run that must not be warm. The benchmark
//! times the first line.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::{Jdk, Run, Sandbox, all_jdks, built, repository};

#[derive(Clone, Copy)]
pub struct Tool {
    /// That of its bundled recipe, if it has one.
    pub name: &'static str,
    pub inputs: &'static str,
    /// Shell words. `$FETCHED` is the folder that holds the artifact.
    pub command: &'static str,
    /// What `tests/tools/fetch` must get, unless the tool is installed.
    pub artifact: Option<&'static str>,
    /// A script that runs under `--train` first.
    pub training: Option<&'static str>,
    /// The oldest JDK that it runs on.
    pub jdk: u32,
}

const fn installed(name: &'static str, inputs: &'static str, command: &'static str) -> Tool {
    Tool { name, inputs, command, artifact: None, training: None, jdk: 17 }
}

impl Tool {
    pub const fn fetched(self, artifact: &'static str, command: &'static str) -> Self {
        Self { artifact: Some(artifact), command, ..self }
    }

    const fn trained(self, script: &'static str) -> Self {
        Self { training: Some(script), ..self }
    }

    pub const fn on(self, jdk: u32) -> Self {
        Self { jdk, ..self }
    }

    pub fn suitable_jdk(&self) -> Option<&'static Jdk> {
        all_jdks().iter().find(|jdk| jdk.version >= self.jdk && jdk.can_compile())
    }

    /// Each case's exit status and script.
    pub fn cases(&self) -> Vec<(i32, String)> {
        let text =
            fs::read_to_string(folder().join(self.inputs).join(format!("{}.cases", self.name))).unwrap();
        let cases = text.lines().map(|line| line.split_once(' ').unwrap());
        cases.map(|(status, script)| (status.parse().unwrap(), script.into())).collect()
    }
}

pub const JAVAC: Tool = installed("javac", "java", "javac");
pub const SOURCE_FILE: Tool = installed("source-file", "java", "java");
pub const ECJ: Tool = installed("ecj", "java", "ecj");
pub const CLOJURE: Tool = installed("clojure", "clojure", "clojure");
pub const MAVEN: Tool = installed("maven", "maven", "mvn");
pub const ANT: Tool = installed("ant", "java", "ant");
pub const CHECKSTYLE: Tool = installed("checkstyle", "java", "checkstyle");
pub const GROOVY: Tool = installed("groovy", "groovy", "groovy");
pub const PLANTUML: Tool = installed("plantuml", "plantuml", "plantuml");
pub const SCALAC: Tool = installed("scalac", "scala", "scalac");
pub const KOTLINC: Tool = installed("kotlinc", "kotlin", "kotlinc");
pub const GOOGLE_JAVA_FORMAT: Tool = installed("google-java-format", "java", "")
    .fetched(
        "com.google.googlejavaformat:google-java-format:1.37.0:jar:all-deps",
        r#"java -jar "$FETCHED/google-java-format-all-deps.jar""#,
    )
    .on(21);
pub const KTLINT: Tool = installed("ktlint", "kotlin", "").fetched(
    "com.pinterest.ktlint:ktlint-cli:1.8.0:jar:all",
    r#"java --add-opens java.base/java.lang=ALL-UNNAMED -Xmx512m -jar "$FETCHED/ktlint-cli-all.jar""#,
);

pub const BUNDLED: [Tool; 13] = [
    JAVAC,
    SOURCE_FILE,
    ECJ,
    CLOJURE,
    MAVEN,
    ANT,
    CHECKSTYLE,
    GROOVY,
    PLANTUML,
    SCALAC,
    KOTLINC,
    GOOGLE_JAVA_FORMAT,
    KTLINT,
];

/// It is trained on a clean build, and on one with nothing to do.
pub const MAVEN_BUILD: Tool = installed("maven-build", "maven-build", "mvn").trained(
    "cd notes; tool --offline --batch-mode compile jar:jar && tool --offline --batch-mode compile jar:jar",
);
pub const FOP: Tool = installed("fop", "fop", "fop").trained("tool -fo letter.fo -pdf letter.pdf");
pub const ANTLR: Tool = installed("antlr", "antlr", "")
    .fetched("org.antlr:antlr4:4.13.2:jar:complete", r#"java -jar "$FETCHED/antlr4-complete.jar""#)
    .trained("tool -o generated -visitor Sums.g4");
pub const SAXON: Tool = installed("saxon", "saxon", "")
    .fetched("net.sf.saxon:Saxon-HE:13.1", r#"java -cp "$FETCHED/*" net.sf.saxon.Transform"#)
    .trained("tool -s:stock.xml -xsl:stock.xsl -o:stock.html");
pub const CLOSURE: Tool = installed("closure", "closure", "")
    .fetched(
        "npm:google-closure-compiler-java:20261109.0.0",
        r#"java --sun-misc-unsafe-memory-access=allow -jar "$FETCHED/compiler.jar""#,
    )
    .trained("tool stock.js")
    .on(25);
pub const CLOSURE_NATIVE: Tool = installed("closure", "closure", "")
    .fetched("npm:google-closure-compiler-linux:20261109.0.0", r#""$FETCHED/compiler""#);

fn folder() -> PathBuf {
    repository().join("tests/tools")
}

/// Returns the folder, in Cargo's target directory, that holds an artifact and what it depends on.
fn fetch(artifact: &str) -> PathBuf {
    let parts: Vec<_> = artifact.split(':').collect();
    let target = built(&format!("../tmp/tools/{}-{}", parts[1], parts[2]));
    let ran = Command::new(folder().join("fetch")).arg(&target).arg(artifact).output().unwrap();
    assert!(ran.status.success(), "cannot fetch {artifact}: {}", String::from_utf8_lossy(&ran.stdout));
    target
}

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
            fetched: tool.artifact.map(fetch).unwrap_or_default(),
        };
        if [MAVEN.name, MAVEN_BUILD.name].contains(&tool.name) {
            installation.fetch_maven_plug_ins();
        }
        if let Some(script) = tool.training {
            installation.lay_out("training");
            let ran =
                installation.script(true, "training", &format!("LAUNCHER_OPTIONS=--train; {script}")).run();
            assert!(
                ran.status.success()
                    && ran.err().contains("kept this run")
                    && !ran.err().contains("not kept"),
                "{ran:?}"
            );
        }
        installation
    }

    /// The jobs run offline, so this builds once with the machine's own settings.
    fn fetch_maven_plug_ins(&self) {
        self.copy(&folder().join(MAVEN_BUILD.inputs), "online");
        let mut maven = Command::new("mvn");
        maven
            .args(["--batch-mode", "--quiet", "compile", "jar:jar"])
            .current_dir(self.sandbox.path("online/notes"));
        let ran = maven.output().unwrap();
        assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stdout));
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
        bash.env("FETCHED", &self.fetched);
        bash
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
                Some(_) => {}
                None if runs == MOST_RUNS => return Err("no rehearsal has started".into()),
                None => {
                    runs += 1;
                    use_tool();
                }
            }
            std::thread::sleep(Duration::from_millis(200));
        }
        Err("the rehearsal does not end".into())
    }
}
