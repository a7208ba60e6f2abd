//! What a run printed, returned and left behind, and how two of those differ.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use os::process::WaitStatus;
use walkdir::WalkDir;

use crate::spec::key::hash;

pub struct Outcome {
    pub status: WaitStatus,
    /// Standard output and standard error.
    output: [Vec<u8>; 2],
    /// A hash of each file's kind, permissions and content.
    files: BTreeMap<PathBuf, u64>,
}

impl Outcome {
    pub fn collect(status: WaitStatus, output: [Vec<u8>; 2], directory: &Path) -> Self {
        let describe = |entry: walkdir::DirEntry| {
            let content = entry.file_type().is_file().then(|| std::fs::read(entry.path()).ok());
            let mode = entry.metadata().ok().map(|found| std::os::unix::fs::MetadataExt::mode(&found));
            Some((
                entry.path().strip_prefix(directory).ok()?.to_owned(),
                hash(&(content, mode, entry.path().read_link().ok())),
            ))
        };
        Self {
            status,
            output,
            files: WalkDir::new(directory).into_iter().flatten().filter_map(describe).collect(),
        }
    }

    /// The first line of its errors, or else the last of its output, to follow a message.
    pub fn last_words(&self) -> String {
        let [stdout, stderr] = self.output.each_ref().map(|bytes| String::from_utf8_lossy(bytes));
        let line = stderr.lines().chain(stdout.lines().rev()).find(|line| !line.trim().is_empty());
        line.map(|line| format!(", saying {}", quoted(line.as_bytes()))).unwrap_or_default()
    }

    /// The first thing in which this differs from two reference runs that agree on it.
    pub fn difference(&self, first: &Self, second: &Self, variable_lines: &[String]) -> Option<String> {
        if self.status != first.status {
            return Some(format!("its status: it {}{}", self.status, self.last_words()));
        }
        for (index, stream) in ["standard output", "standard error"].into_iter().enumerate() {
            let [own, first, second] =
                [self, first, second].map(|run| lines(&run.output[index], variable_lines));
            if let Some((own, expected)) = differing_line(&own, &first, &second) {
                return Some(format!("its {stream}: {} in place of {}", quoted(own), quoted(expected)));
            }
        }
        let differs = |file: &&PathBuf| {
            let [own, first, second] = [self, first, second].map(|run| run.files.get(*file));
            if first == second { own != first } else { own.is_none() && first.is_some() && second.is_some() }
        };
        // Where the reference runs disagree on the names of files, such as temporary ones, only their number counts.
        let names_vary = !first.files.keys().eq(second.files.keys()) && self.files.len() == first.files.len();
        let extra = self.files.keys().filter(|_| !names_vary);
        first.files.keys().chain(extra).find(differs).map(|file| format!("the file {file:?}"))
    }
}

fn lines<'a>(text: &'a [u8], variable: &[String]) -> Vec<&'a [u8]> {
    let is_variable = |line: &[u8]| variable.iter().any(|part| line.contains_str(part));
    text.split(|&byte| byte == b'\n').map(|line| if is_variable(line) { &[][..] } else { line }).collect()
}

fn differing_line<'a>(
    own: &[&'a [u8]],
    first: &[&'a [u8]],
    second: &[&'a [u8]],
) -> Option<(&'a [u8], &'a [u8])> {
    if own == second {
        return None;
    }
    let is_comparable = own.len() == first.len() && first.len() == second.len();
    let differs = |&index: &usize| {
        own.get(index) != first.get(index) && !(is_comparable && first[index] != second[index])
    };
    let index = (0..own.len().max(first.len())).find(differs)?;
    Some((own.get(index).copied().unwrap_or_default(), first.get(index).copied().unwrap_or_default()))
}

fn quoted(line: &[u8]) -> String {
    format!("{:?}", String::from_utf8_lossy(line).chars().take(200).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(output: &str, files: &[(&str, u64)]) -> Outcome {
        let files = files.iter().map(|&(name, content)| (name.into(), content)).collect();
        Outcome { status: WaitStatus::Exited(0), output: [output.into(), Vec::new()], files }
    }

    #[test]
    fn only_what_the_references_agree_on_is_compared() {
        let (first, second) =
            (outcome("a\n1", &[("same", 1), ("dated", 2)]), outcome("a\n2", &[("same", 1), ("dated", 3)]));
        let difference =
            |output, files| outcome(output, files).difference(&first, &second, &[]).unwrap_or_default();
        assert_eq!(difference("a\n3", &[("same", 1), ("dated", 4)]), "");
        assert!(difference("b\n3", &[("same", 1), ("dated", 4)]).contains("\"b\" in place of \"a\""));
        assert!(difference("a\n3\nmore", &[("same", 1), ("dated", 4)]).contains("standard output"));
        assert!(difference("a\n3", &[("same", 9), ("dated", 4)]).contains("\"same\""));
        assert!(difference("a\n3", &[("same", 1)]).contains("\"dated\""));
        assert!(difference("a\n3", &[("same", 1), ("dated", 4), ("extra", 0)]).contains("\"extra\""));
    }
}
