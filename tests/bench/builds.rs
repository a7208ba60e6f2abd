//! The benchmark of real Maven builds: `cargo bench --bench builds -- [PROJECT]...`.
//! It prints Markdown, and fails if a target is missed. `docs/benchmarks.md` has the method.
#![allow(dead_code, reason = "it shares these modules with the other benchmarks, and uses only a part")]

mod report;
mod timing;
#[path = "builds/working_day.rs"]
mod working_day;
mod zygotes;

use std::cell::Cell;
use std::fs;
use std::process::ExitCode;
use std::time::Instant;

use harness::builds::{Build, MAVEN_3_9, Maven};
use harness::{Run, fetch};
use report::Bound::{AtLeast, AtMost};
use report::{Report, geometric_mean, millis};
use timing::{Times, time_once};

const FOLDER: &str = "project";

struct Project {
    name: &'static str,
    /// What to fetch, and a script that lays the project out from those files, which are its arguments.
    files: &'static [&'static str],
    unpack: &'static str,
    edited: &'static str,
    test_class: &'static str,
}

const SOURCE_RELEASE: &str = r#"unzip -q "$1" -d ../zip && cp -r ../zip/*/. . &&
    find . -name '*.java' -o -name '*.xml' | xargs sed -i 's/\r$//'"#;

const PROJECTS: [Project; 3] = [
    Project {
        name: "commons-cli",
        files: &[
            "commons-cli:commons-cli:1.11.0:pom",
            "commons-cli:commons-cli:1.11.0:jar:sources",
            "commons-cli:commons-cli:1.11.0:jar:test-sources",
        ],
        unpack: r#"cp "$1" pom.xml && mkdir -p src/main src/test && unzip -q "$2" -d src/main/java &&
            unzip -q "$3" -d src/test/java && mv src/main/java/META-INF/*.txt . && rm -r src/*/java/META-INF"#,
        edited: "src/main/java/org/apache/commons/cli/Option.java",
        test_class: "OptionTest",
    },
    Project {
        name: "plexus-utils",
        files: &["org.codehaus.plexus:plexus-utils:4.0.2:zip:source-release"],
        unpack: SOURCE_RELEASE,
        edited: "src/main/java/org/codehaus/plexus/util/StringUtils.java",
        test_class: "StringUtilsTest",
    },
    Project {
        name: "jxr",
        files: &["org.apache.maven.jxr:jxr:3.6.0:zip:source-release"],
        unpack: SOURCE_RELEASE,
        edited: "maven-jxr/src/main/java/org/apache/maven/jxr/JXR.java",
        test_class: "JavaCodeTransformTest",
    },
];

struct Job {
    name: &'static str,
    script: &'static str,
    edits: bool,
    /// The shorter a run, the more a moment of load on the machine distorts it.
    rounds: usize,
    least_gain: f64,
}

const JOBS: [Job; 4] = [
    Job {
        name: "clean install",
        script: "tool clean install -DskipTests",
        edits: false,
        rounds: 3,
        least_gain: 3.0,
    },
    Job { name: "edit, compile", script: "tool compile", edits: true, rounds: 3, least_gain: 4.0 },
    Job { name: "compile", script: "tool compile", edits: false, rounds: 7, least_gain: 5.0 },
    Job {
        name: "edit, one test class",
        script: "tool test -Dtest=$TEST_CLASS -Dsurefire.failIfNoSpecifiedTests=false",
        edits: true,
        rounds: 3,
        least_gain: 3.0,
    },
];

struct Checkout {
    project: &'static Project,
    maven: Maven,
    original: String,
    differing: Cell<u32>,
}

impl Checkout {
    fn new(project: &'static Project) -> Self {
        let maven = Maven::new(&MAVEN_3_9, MAVEN_3_9.suitable_jdk().expect("a JDK that Maven runs on"));
        let sandbox = &maven.installation.sandbox;
        let files: Vec<_> =
            project.files.iter().map(|file| fetch::file(file).display().to_string()).collect();
        fs::create_dir(sandbox.path(FOLDER)).unwrap();
        sandbox.script(project.unpack, &files).current_dir(sandbox.path(FOLDER)).run().ok();
        let original = sandbox.read(&format!("{FOLDER}/{}", project.edited));
        Self { project, maven, original, differing: Cell::new(0) }
    }

    /// Gives the edited file a constant of this value, in a form that the projects' style checks accept.
    fn edit(&self, value: &str) {
        let body = self.original.trim_end().strip_suffix('}').unwrap().trim_end();
        let text = format!("{body}\n\n    static final int EDITION = {value};\n}}\n");
        self.maven.installation.sandbox.write(&format!("{FOLDER}/{}", self.project.edited), text);
    }

    fn run(&self, is_activated: bool, script: &str) -> (f64, Build) {
        let mut command = self.maven.command(is_activated, FOLDER, script);
        command.env("TEST_CLASS", self.project.test_class);
        let (millis, ran) = time_once(&mut command);
        (millis, Build::new(&ran, &self.maven.installation.sandbox.path(FOLDER)))
    }

    fn run_successfully(&self, is_activated: bool, job: &Job) -> (f64, Build) {
        let (millis, build) = self.run(is_activated, job.script);
        assert_eq!(build.status, Some(0), "{}: {}", job.name, build.lines.join("\n"));
        (millis, build)
    }

    /// Five builds, as on a morning, and then a break. Returns how many seconds of it the launcher needs.
    fn warm_up(&self) -> f64 {
        // These download the plug-ins.
        [&JOBS[0], &JOBS[3]].into_iter().for_each(|job| _ = self.run_successfully(false, job));
        for job in JOBS.iter().cycle().take(5) {
            job.edits.then(|| self.edit("0"));
            self.run_successfully(true, job);
        }
        let started = Instant::now();
        self.maven.settle();
        started.elapsed().as_secs_f64()
    }

    /// Returns the times under `java` and under the launcher. The launcher is first, so it meets each edit as new.
    fn compare(&self, job: &Job, round: usize) -> (f64, f64) {
        let [warm, java] = [true, false].map(|is_activated| {
            job.edits.then(|| self.edit(&round.to_string()));
            self.run_successfully(is_activated, job)
        });
        self.note_differences(&warm.1, &java.1, job.name);
        (java.0, warm.0)
    }

    fn compare_failure(&self) {
        let [warm, java] = [true, false].map(|is_activated| {
            self.edit("0");
            self.run(is_activated, "tool compile");
            self.edit("undefined");
            self.run(is_activated, "tool compile").1
        });
        assert_eq!(java.status, Some(1));
        self.note_differences(&warm, &java, "a failing build");
    }

    fn note_differences(&self, warm: &Build, java: &Build, what: &str) {
        let differences = warm.differences(java);
        differences.iter().for_each(|difference| eprintln!("{what} differs from java: {difference}"));
        self.differing.set(self.differing.get() + u32::from(!differences.is_empty()));
    }
}

/// Returns the gain for each of the jobs.
fn measure(project: &'static Project, report: &mut Report) -> Vec<f64> {
    let (checkout, name) = (Checkout::new(project), project.name);
    let (idle_seconds, installation) = (checkout.warm_up(), &checkout.maven.installation);
    eprintln!("{name} is warm after {idle_seconds:.0} idle seconds");
    report.jdk = installation.sandbox.jdk.version;
    let before = installation.warm_runs();
    let (mut gains, mut java_times) = (Vec::new(), Vec::new());
    for job in &JOBS {
        // This leaves the project as each later run of the job finds it.
        job.edits.then(|| checkout.edit("0"));
        checkout.run_successfully(true, job);
        let (java, warm) = (1..=job.rounds).map(|round| checkout.compare(job, round)).unzip();
        let [java, warm] = [java, warm].map(|times| Times::new(times).median());
        let result = format!("java {} ms, warm {} ms, {:.1} times", millis(java), millis(warm), java / warm);
        eprintln!("{name}, {}: {result}", job.name);
        report.note(&format!("{name}, {}", job.name), result);
        gains.push(java / warm);
        java_times.push(java);
    }
    let runs: usize = JOBS.iter().map(|job| job.rounds + 1).sum();
    assert_eq!(installation.warm_runs() - before, runs, "some builds were not warm");
    checkout.compare_failure();
    let memory = checkout.maven.zygote().and_then(|zygote| zygote["memory_bytes"].as_u64()).unwrap();
    // Only this project has settings for both of the goals.
    if name == "jxr" {
        working_day::named_goals(&checkout, report);
        working_day::day(&checkout, &java_times, report);
    }
    report.target(
        &format!("{name}: builds that differ from java"),
        checkout.differing.get().into(),
        AtMost(0.0),
    );
    report.target(&format!("{name}: idle seconds until warm"), idle_seconds, AtMost(300.0));
    report.target(&format!("{name}: the zygote's MiB"), (memory >> 20) as f64, AtMost(600.0));
    gains
}

fn main() -> ExitCode {
    let names: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let chosen = PROJECTS.iter().filter(|it| names.is_empty() || names.iter().any(|name| name == it.name));
    let mut report = Report::default();
    let gains: Vec<_> = chosen.map(|project| measure(project, &mut report)).collect();
    for (index, job) in JOBS.iter().enumerate() {
        let mean = geometric_mean(gains.iter().map(|of_project| of_project[index]));
        report.target(&format!("{}: java / warm, geometric mean", job.name), mean, AtLeast(job.least_gain));
    }
    report.print();
    if report.all_met() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
