//! Maven builds, and what must be the same in their results under `java` and under the launcher.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use regex::Regex;
use serde_json::Value;

use crate::tools::{Tool, installed};
use crate::{Installation, Jdk, Ran, Run, built};

const FETCHED_MAVEN: &str = r#""$FETCHED/bin/mvn""#;
const MAVEN: Tool = installed("maven-release", "maven-project", "");
pub const MAVEN_3_8: Tool = MAVEN.fetched("org.apache.maven:apache-maven:3.8.9:tar.gz:bin", FETCHED_MAVEN);
pub const MAVEN_3_9: Tool = MAVEN.fetched("org.apache.maven:apache-maven:3.9.16:tar.gz:bin", FETCHED_MAVEN);
pub const MAVEN_4: Tool = MAVEN.fetched("org.apache.maven:apache-maven:4.0.0-rc-4:tar.gz:bin", FETCHED_MAVEN);

/// A duration with the dots that lead up to it, a date with its time, and a time in milliseconds or in a file's name.
static VARYING: LazyLock<Regex> = LazyLock::new(|| {
    let duration = r"\[? *[0-9]+[.:][0-9]+ (?:s|sec|seconds|min)(?-u:\b)|[0-9]+ ?ms(?-u:\b)";
    Regex::new(&format!("{duration}|[0-9-]{{10}}T[0-9:.]{{8,}}|[0-9]{{13,}}")).unwrap()
});

/// A release of Maven with the one line of set-up, and a local repository that is not the user's.
pub struct Maven {
    pub installation: Installation,
}

#[derive(Debug, PartialEq)]
pub struct Build {
    pub status: Option<i32>,
    pub lines: Vec<String>,
    /// A hash of each class file and test report, and the checksum of each entry of each jar.
    pub products: BTreeMap<String, String>,
}

impl Maven {
    pub fn new(release: &Tool, jdk: &'static Jdk) -> Self {
        Self { installation: Installation::new(release, jdk) }
    }

    /// It stays from one test to the next, so that plug-ins are downloaded once.
    pub fn repository() -> PathBuf {
        let folder = built("../tmp/maven-repository");
        fs::create_dir_all(&folder).unwrap();
        folder.canonicalize().unwrap()
    }

    /// In `script`, `tool` is Maven.
    pub fn command(&self, is_activated: bool, project: &str, script: &str) -> Command {
        let mut command = self.installation.script(is_activated, project, script);
        command.env("MAVEN_OPTS", format!("-Dmaven.repo.local={}", Self::repository().display()));
        command
    }

    /// The status of Maven's own zygote, and not that of a JVM for tests.
    pub fn zygote(&self) -> Option<Value> {
        self.installation.sandbox.zygotes().into_iter().find(|zygote| zygote["warm"]["recipe"] == "maven")
    }

    /// Waits until nothing is being learned, rehearsed or saved.
    pub fn settle(&self) {
        let started = Instant::now();
        while !self.is_settled() {
            assert!(started.elapsed() < Duration::from_secs(900), "the rehearsal does not end");
            std::thread::sleep(Duration::from_millis(500));
        }
    }

    pub fn is_settled(&self) -> bool {
        self.zygote().is_some_and(|it| it["warm"]["state"] != "building" && it["warm"]["state"] != "checking")
    }
}

impl Build {
    pub fn new(ran: &Ran, project: &Path) -> Self {
        let mut products = BTreeMap::new();
        for entry in walkdir::WalkDir::new(project).into_iter().map(Result::unwrap) {
            let name = entry.path().strip_prefix(project).unwrap().to_str().unwrap();
            let hash = |content: &[u8]| {
                let mut hasher = DefaultHasher::new();
                content.hash(&mut hasher);
                format!("{:x}", hasher.finish())
            };
            if name.ends_with(".jar") {
                products
                    .extend(entries_of(entry.path()).map(|(inner, sum)| (format!("{name}!{inner}"), sum)));
            } else if name.contains("surefire-reports/") && name.ends_with(".txt") {
                products.insert(name.into(), masked(&fs::read_to_string(entry.path()).unwrap()));
            } else if name.contains("classes/") && entry.file_type().is_file() {
                products.insert(name.into(), hash(&fs::read(entry.path()).unwrap()));
            }
        }
        let lines = masked(&(ran.out() + &ran.err())).lines().map(String::from).collect();
        Self { status: ran.status.code(), lines, products }
    }

    /// Says briefly where the two differ, since a whole build is too long to read.
    pub fn differences(&self, expected: &Self) -> Vec<String> {
        let lines = self.lines.iter().zip(&expected.lines).filter(|(own, other)| own != other);
        let mut found: Vec<_> = lines.take(5).map(|(own, other)| format!("{own:?} for {other:?}")).collect();
        let names = self.products.keys().chain(expected.products.keys());
        found.extend(
            names.filter(|name| self.products.get(*name) != expected.products.get(*name)).take(10).cloned(),
        );
        let [own, other] = [self, expected].map(|build| (build.status, build.lines.len()));
        found.extend((own != other).then(|| format!("status and lines {own:?} for {other:?}")));
        found
    }
}

fn masked(text: &str) -> String {
    VARYING.replace_all(text, "#").into()
}

/// The name and the CRC of each.
fn entries_of(jar: &Path) -> impl Iterator<Item = (String, String)> {
    let listing = Command::new("unzip").arg("-qqv").arg(jar).run().out();
    let entry = |line: &str| {
        let fields: Vec<_> = line.split_whitespace().collect();
        Some((fields.get(7..)?.join(" "), fields[6].to_owned()))
    };
    listing.lines().filter_map(entry).collect::<Vec<_>>().into_iter()
}
