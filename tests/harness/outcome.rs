//! What a tool's job printed, returned and left behind, without the clock's readings.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::{Ran, Run};

/// A build's duration, the time at which it finished, and the time at the start of a line of a log.
static CLOCK: LazyLock<Regex> = LazyLock::new(|| {
    let duration = r"(Total time: +)[0-9.:]+ (?:seconds?|s|min)";
    let (date, time) = (r"(Finished at: )[0-9TZ:+-]+", r"^[0-9]{2}:[0-9]{2}:[0-9]{2}\.[0-9]{3}");
    Regex::new(&format!("(?m){duration}|{date}|{time}")).unwrap()
});

#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub ran: Ran,
    /// A hash of each file's content.
    pub files: BTreeMap<PathBuf, u64>,
}

impl Outcome {
    pub fn new(ran: Ran, directory: &Path) -> Self {
        let entries = walkdir::WalkDir::new(directory).into_iter().map(Result::unwrap);
        let files = entries.filter(|entry| entry.file_type().is_file());
        let files =
            files.map(|file| (file.path().strip_prefix(directory).unwrap().into(), hash(file.path())));
        let [stdout, stderr] = [&ran.stdout, &ran.stderr].map(|text| without_clock(text));
        Self { ran: Ran { stdout, stderr, ..ran }, files: files.collect() }
    }
}

fn without_clock(text: &[u8]) -> Vec<u8> {
    CLOCK.replace_all(text, b"${1}${2}TIME").into()
}

fn hash(file: &Path) -> u64 {
    let mut hasher = DefaultHasher::new();
    if file.extension().is_some_and(|extension| extension == "jar") {
        // A jar holds the time, so only the names and the content of its entries count.
        for option in ["-Z1", "-p"] {
            Command::new("unzip").arg(option).arg(file).run().stdout.hash(&mut hasher);
        }
    } else {
        fs::read(file).unwrap().hash(&mut hasher);
    }
    hasher.finish()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_time_is_masked() {
        let text = b"[INFO] Total time:  0.25 s!\n[INFO] Finished at: 2026-01-02T03:04:05Z\n\
                     03:04:05.678 [main] WARN \xff 03:04:05.678\nTotal time: 2 seconds";
        let masked = b"[INFO] Total time:  TIME!\n[INFO] Finished at: TIME\n\
                       TIME [main] WARN \xff 03:04:05.678\nTotal time: TIME";
        assert_eq!(super::without_clock(text), masked);
    }
}
