//! What a run of tests must have in common with the same run under `java`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use harness::Ran;
use regex::Regex;

/// Logs are full of times, ports, process ids and hashes, so no word with a digit is compared.
static WITH_DIGIT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?-u)\w*[0-9][\w.-]*(?: ?m?s\b)?").unwrap());
/// In a JUnit report: each test, and how it failed.
static VERDICT: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"<testcase name="[^"]*"|<(?:failure|error|skipped)(?: message="[^"]*")?"#).unwrap()
});

pub struct Results {
    pub status: Option<i32>,
    pub output: String,
    /// They are masked, and unordered because several threads write them.
    lines: BTreeSet<String>,
    pub verdicts: Vec<String>,
    /// JaCoCo's probes for each of the project's own classes, by the class's name and the checksum of its bytes.
    pub coverage: BTreeMap<String, Vec<u8>>,
}

fn paths_in(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let entries = walkdir::WalkDir::new(folder).sort_by_file_name().into_iter().flatten();
    entries.map(walkdir::DirEntry::into_path)
}

/// Surefire stops reading while Spring's shutdown hook still runs. Gradle names a task before its outcome if it lasts.
fn depends_on_timing(line: &str) -> bool {
    line.contains("ShutdownHook]") || line == "> Task :test"
}

fn is_coverage(file: &Path) -> bool {
    file.extension().is_some_and(|ending| ending == "exec")
}

impl Results {
    /// The test reports and the coverage that a build has left.
    pub fn files(project: &Path) -> Vec<PathBuf> {
        let is_report = |file: &Path| file.file_name().unwrap().to_string_lossy().starts_with("TEST-");
        paths_in(project).filter(|file| is_report(file) || is_coverage(file)).collect()
    }

    pub fn new(ran: &Ran, project: &Path) -> Self {
        let output = (ran.out() + &ran.err()).replace(project.to_str().unwrap(), "PROJECT");
        let masked =
            |line| WITH_DIGIT.replace_all(line, "#").split_whitespace().collect::<Vec<_>>().join(" ");
        let lines = output.lines().filter(|line| !depends_on_timing(line)).map(masked).collect();
        let (mut verdicts, mut coverage) = (Vec::new(), BTreeMap::new());
        for file in Self::files(project) {
            let content = fs::read(&file).unwrap();
            if is_coverage(&file) {
                coverage.extend(probes_in(&content).filter(|(class, _)| is_own(class, project)));
            } else {
                let text = String::from_utf8_lossy(&content);
                verdicts.extend(VERDICT.find_iter(&text).map(|found| found.as_str().to_owned()));
            }
        }
        Self { status: ran.status.code(), output, lines, verdicts, coverage }
    }

    pub fn differences(&self, java: &Self) -> Vec<String> {
        let mut found: Vec<_> = self
            .lines
            .symmetric_difference(&java.lines)
            .take(10)
            .map(|it| format!("the line {it:?}"))
            .collect();
        let classes: BTreeSet<_> = self.coverage.keys().chain(java.coverage.keys()).collect();
        let differing = classes.into_iter().filter(|&it| self.coverage.get(it) != java.coverage.get(it));
        found.extend(differing.map(|class| format!("the coverage of {class}")));
        let [own, other] = [self, java].map(|it| (it.status, &it.verdicts));
        found.extend((own != other).then(|| format!("status and verdicts {own:?} for {other:?}")));
        found
    }
}

/// A generated proxy or mock has no class file, and so is in no report. It also differs between two runs of `java`.
fn is_own(class: &str, project: &Path) -> bool {
    const OUTPUTS: [&str; 4] =
        ["target/classes", "target/test-classes", "build/classes/java/main", "build/classes/java/test"];
    let name = class.split(' ').next().unwrap();
    OUTPUTS.iter().any(|folder| project.join(format!("{folder}/{name}.class")).exists())
}

/// Reads JaCoCo's file format, a sequence of blocks that each start with their type.
fn probes_in(mut bytes: &[u8]) -> impl Iterator<Item = (String, Vec<u8>)> {
    const HEADER: u8 = 0x01;
    const SESSION: u8 = 0x10;
    const CLASS: u8 = 0x11;
    fn take<'a>(bytes: &mut &'a [u8], length: usize) -> &'a [u8] {
        bytes.split_off(..length).expect("the coverage file is whole")
    }
    fn take_text(bytes: &mut &[u8]) -> String {
        let length = u16::from_be_bytes(take(bytes, 2).try_into().unwrap());
        String::from_utf8_lossy(take(bytes, length.into())).into()
    }
    /// Seven bits in each byte, the lowest first.
    fn take_count(bytes: &mut &[u8]) -> usize {
        let byte = usize::from(take(bytes, 1)[0]);
        if byte < 0x80 { byte } else { byte & 0x7f | take_count(bytes) << 7 }
    }
    std::iter::from_fn(move || {
        loop {
            match *bytes.split_off_first()? {
                HEADER => _ = take(&mut bytes, 4),
                SESSION => _ = (take_text(&mut bytes), take(&mut bytes, 16)),
                CLASS => {
                    let (checksum, name) = (take(&mut bytes, 8), take_text(&mut bytes));
                    let count = take_count(&mut bytes);
                    return Some((
                        format!("{name} {checksum:02x?}"),
                        take(&mut bytes, count.div_ceil(8)).into(),
                    ));
                }
                other => panic!("the coverage file has a block of type {other}"),
            }
        }
    })
}
