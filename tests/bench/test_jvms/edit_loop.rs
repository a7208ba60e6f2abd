//! The time from an edit until one test class has run.

use std::fs;
use std::path::Path;

use harness::Jdk;

use crate::report::Bound::{AtLeast, AtMost};
use crate::report::{Report, geometric_mean, millis};
use crate::results::Results;
use crate::timing::Times;
use crate::workspace::{BuildTool, Way, Workspace};

/// It starts the whole application, and calls the edited class.
const USUAL_CLASS: &str = "ReportTest";
/// Each is timed at its first run.
const NEW_CLASSES: [&str; 2] = ["WebTest", "DataTest"];
/// Before these end, a daemon's own code is still being compiled.
const UNTIMED_BUILDS: usize = 5;
const UNEDITED: &str = r#"return "edit-0";"#;

/// The same edits and builds in every copy of a project.
struct Session<'a> {
    workspace: Workspace<'a>,
    /// The edited file, from the project's folder, and its text before any edit.
    edited: (String, String),
    edits: u32,
    differing: u32,
}

/// Milliseconds, in the order of [`BuildTool::ways`].
type Round = Vec<f64>;

impl<'a> Session<'a> {
    fn new(workspace: Workspace<'a>) -> Self {
        let folder = workspace.installation.sandbox.path(Way::Java.folder());
        let mut files =
            walkdir::WalkDir::new(&folder).into_iter().flatten().map(walkdir::DirEntry::into_path);
        let banner = files.find(|file| file.ends_with("Banner.java")).unwrap();
        let name = Path::strip_prefix(&banner, folder).unwrap().display().to_string();
        Self { workspace, edited: (name, fs::read_to_string(banner).unwrap()), edits: 0, differing: 0 }
    }

    fn edit(&self, statement: &str) {
        let (name, original) = &self.edited;
        for way in self.workspace.tool.ways() {
            let text = original.replace(UNEDITED, statement);
            self.workspace.installation.sandbox.write(&format!("{}/{name}", way.folder()), text);
        }
    }

    fn make_new_edit(&mut self) {
        self.edits += 1;
        self.edit(&UNEDITED.replace('0', &self.edits.to_string()));
    }

    /// Five builds, as on a morning, and then a break. Returns how many seconds of it the launcher needs.
    fn warm_up(&mut self) -> f64 {
        let arguments = self.workspace.tool.test(USUAL_CLASS);
        // This downloads what the build needs.
        self.workspace.run_successfully(Way::Java, &arguments);
        let tool = self.workspace.tool;
        for &way in tool.ways().iter().rev().filter(|&&it| it == Way::Launcher || tool.has_daemon(it)) {
            for _ in 0..UNTIMED_BUILDS {
                self.make_new_edit();
                self.workspace.run_successfully(way, &arguments);
            }
        }
        self.workspace.settle()
    }

    fn note_differences(&mut self, launcher: &Results, java: &Results, what: &str) {
        let differences = launcher.differences(java);
        differences.iter().for_each(|difference| eprintln!("{what} differs from java in {difference}"));
        self.differing += u32::from(!differences.is_empty());
    }

    fn edit_and_test(&mut self, class: &str) -> Round {
        self.make_new_edit();
        let run = |&way| {
            let ran = self.workspace.run_successfully(way, &self.workspace.tool.test(class));
            // What a zygote does after a run would slow down the next way.
            self.workspace.settle();
            ran
        };
        let (times, results): (Round, Vec<_>) = self.workspace.tool.ways().iter().map(run).unzip();
        assert!(!results[1].verdicts.is_empty() && !results[1].coverage.is_empty(), "{}", results[1].output);
        self.note_differences(&results[0], &results[1], class);
        times
    }

    fn compare_failures(&mut self) {
        let crash = r#"Runtime.getRuntime().halt(3); return "";"#;
        for (what, statement) in
            [("a failing test", r#"return "wrong";"#), ("a test that ends its JVM", crash)]
        {
            self.edit(statement);
            let arguments = self.workspace.tool.test(USUAL_CLASS);
            let [launcher, java] =
                [Way::Launcher, Way::Java].map(|way| self.workspace.run(way, &arguments).1);
            assert_eq!(java.status, Some(1), "{}", java.output);
            self.note_differences(&launcher, &java, what);
        }
    }

    /// The time of a command that needs no build. It is left out of mvnd's, whose releases have a native client.
    fn start_of_mvnd(&self) -> f64 {
        Times::new((0..3).map(|_| self.workspace.run(Way::Mvnd, "--status").0).collect()).median()
    }
}

/// How many times faster the launcher was in one project.
struct Gains {
    over_java: f64,
    over_mvnd: Option<f64>,
    in_new_class: f64,
}

fn measure(tool: &BuildTool, project: &str, jdk: &'static Jdk, rounds: usize, report: &mut Report) -> Gains {
    let what = format!("{}, {project}", tool.name());
    let mut session = Session::new(Workspace::new(tool, project, jdk));
    let idle_seconds = session.warm_up();
    let rounds: Vec<Round> = (0..rounds).map(|_| session.edit_and_test(USUAL_CLASS)).collect();
    let median = |way: usize| Times::new(rounds.iter().map(|round| round[way]).collect()).median();
    let (launcher, java, mebibytes) = (median(0), median(1), session.workspace.mebibytes());
    let mvnd = tool.ways().contains(&Way::Mvnd).then(|| median(2) - session.start_of_mvnd());
    let new_classes = NEW_CLASSES.map(|class| session.edit_and_test(class)).map(|round| round[1] / round[0]);
    session.compare_failures();

    let result = format!(
        "java {} ms, launcher {} ms ({:.2} times){}, new classes {new_classes:.2?} times, zygotes {mebibytes} MiB, ready within {idle_seconds:.0} s",
        millis(java),
        millis(launcher),
        java / launcher,
        mvnd.map(|it| format!(", mvnd {} ms", millis(it))).unwrap_or_default(),
    );
    eprintln!("JDK {}, {what}: {result}", jdk.version);
    report.note(&what, result);
    report.target(&format!("{what}: builds that differ from java"), session.differing.into(), AtMost(0.0));
    Gains {
        over_java: java / launcher,
        over_mvnd: mvnd.map(|it| it / launcher),
        in_new_class: geometric_mean(new_classes.into_iter()),
    }
}

pub fn run(tool: &BuildTool, projects: &[&str], jdk: &'static Jdk, rounds: usize, report: &mut Report) {
    let gains: Vec<_> = projects.iter().map(|project| measure(tool, project, jdk, rounds, report)).collect();
    let mut judge = |what: &str, gain: fn(&Gains) -> Option<f64>, least: f64| {
        if let Some(all) = gains.iter().map(gain).collect::<Option<Vec<_>>>() {
            let what = format!("{}: {what}, geometric mean of {}", tool.name(), all.len());
            report.target(&what, geometric_mean(all.into_iter()), AtLeast(least));
        }
    };
    match tool {
        BuildTool::Maven { .. } => {
            judge("java / launcher", |it| Some(it.over_java), 4.0);
            judge("mvnd / launcher", |it| it.over_mvnd, 2.3);
            judge("java / launcher for a new test class", |it| Some(it.in_new_class), 2.5);
        }
        BuildTool::Gradle => judge("java / launcher", |it| Some(it.over_java), 2.0),
    }
}
