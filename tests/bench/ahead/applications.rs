//! The applications in `tests/apps`, the ways to lay them out, and the edit that is made to them.

use std::cell::Cell;
use std::fs;

use harness::tools::SOURCE_FILE;
use harness::{Installation, Jdk, Run, fetch, newest_jdk, repository};

use crate::server::serve;

/// The text in each application's `Banner.java`.
const UNEDITED: &str = "edit-0";

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Directory,
    ThinJar,
    ShadedJar,
    NestedJar,
}

impl Layout {
    pub const ALL: [Self; 4] = [Self::Directory, Self::ThinJar, Self::ShadedJar, Self::NestedJar];

    pub fn name(self) -> &'static str {
        match self {
            Self::Directory => "directory",
            Self::ThinJar => "thin-jar",
            Self::ShadedJar => "shaded-jar",
            Self::NestedJar => "nested-jar",
        }
    }

    /// The jar, and the folder in it that holds the application's own classes.
    fn jar(self) -> Option<(&'static str, &'static str)> {
        match self {
            Self::Directory => None,
            Self::ThinJar => Some(("app.jar", "")),
            Self::ShadedJar => Some(("app-shaded.jar", "")),
            Self::NestedJar => Some(("app-nested.jar", "BOOT-INF/classes/")),
        }
    }
}

pub struct Application {
    pub name: &'static str,
    /// It holds `Main` and `web.Banner`.
    package: &'static str,
    pub layouts: &'static [Layout],
    pub most_mebibytes: Option<f64>,
}

pub const APPLICATIONS: [Application; 3] = [
    Application {
        name: "spring",
        package: "shop",
        layouts: &[Layout::Directory, Layout::ThinJar, Layout::NestedJar],
        most_mebibytes: Some(300.0),
    },
    Application {
        name: "micronaut",
        package: "trains",
        layouts: &[Layout::Directory, Layout::ThinJar],
        most_mebibytes: None,
    },
    Application {
        name: "dropwizard",
        package: "library",
        layouts: &[Layout::Directory, Layout::ShadedJar],
        most_mebibytes: None,
    },
];

/// A copy of an application's `target` folder, in the directory `app` of a new sandbox.
pub struct Project {
    pub installation: Installation,
    package: &'static str,
    layout: Layout,
    banner_source: String,
    edits: Cell<u32>,
}

impl Project {
    pub fn new(application: &Application, layout: Layout, jdk: &'static Jdk) -> Self {
        let (project, package) = (format!("tests/apps/{}", application.name), application.package);
        let installation = Installation::new(&SOURCE_FILE, jdk);
        installation
            .sandbox
            .program("cp")
            .arg("--archive")
            .arg(fetch::package(&project))
            .arg("app")
            .run()
            .ok();
        let banner = repository().join(format!("{project}/src/main/java/{package}/web/Banner.java"));
        let banner_source = fs::read_to_string(banner).unwrap();
        Self { installation, package, layout, banner_source, edits: Cell::new(0) }
    }

    fn dependencies(&self) -> String {
        let files = fs::read_dir(self.installation.sandbox.path("app/lib")).unwrap();
        let mut jars: Vec<_> =
            files.map(|file| format!("lib/{}", file.unwrap().file_name().display())).collect();
        jars.sort();
        jars.join(":")
    }

    /// The arguments of `java`, up to the application's own.
    pub fn arguments(&self) -> String {
        match self.layout.jar() {
            Some((jar, _)) => format!("-jar {jar}"),
            None => format!("-cp classes:{} {}.Main", self.dependencies(), self.package),
        }
    }

    fn newest_text(&self) -> String {
        format!("edit-{}", self.edits.get())
    }

    /// Recompiles one class with a text that no run has seen, and puts it where the layout needs it.
    pub fn edit(&self) {
        self.edits.set(self.edits.get() + 1);
        let sandbox = &self.installation.sandbox;
        let source = self.banner_source.replace(UNEDITED, &self.newest_text());
        let compile =
            |output: &str| sandbox.compile(output, &["--release", "17"], &[("Banner.java", &source)]);
        let Some((jar, folder)) = self.layout.jar() else { return compile("app/classes") };
        compile(&format!("edited/{folder}"));
        let class = format!("{folder}{}/web/Banner.class", self.package);
        let mut tool = newest_jdk().tool("jar");
        tool.current_dir(sandbox.path("app")).args(["--update", "--file", jar, "-C", "../edited", &class]);
        tool.run().ok();
    }

    /// Masks the newest edit's text, so that answers after different edits are equal unless one is stale or wrong.
    pub fn masked(&self, answer: &str) -> Option<String> {
        let text = format!("\"{}\"", self.newest_text());
        answer.contains(&text).then(|| answer.replace(&text, "NEWEST"))
    }

    /// Trains an AOT cache of the JDK's and the dependencies' classes, and returns the arguments that use it.
    pub fn train_aot_cache(&self) -> String {
        let sandbox = &self.installation.sandbox;
        let source = [("AotTraining.java", include_str!("AotTraining.java"))];
        sandbox.compile("training", &["--release", "17"], &source);
        sandbox.jar("app/training.jar", "", &["-C", "training", "."]);
        // A run must have the training's modules, and a class path that starts with the training's.
        let opens = "--add-opens=java.base/jdk.internal.loader=ALL-UNNAMED";
        let shared = format!("{opens} -cp {}:training.jar", self.dependencies());
        let main = format!("{}.Main", self.package);
        serve(
            &self.installation,
            &format!("-XX:AOTCacheOutput=app.aot {shared} AotTraining classes {main}"),
            None,
        );
        // With this mode the JVM fails if it cannot use the cache, and does not quietly start without it.
        format!("-XX:AOTMode=on -XX:AOTCache=app.aot {shared}:classes {main}")
    }
}
