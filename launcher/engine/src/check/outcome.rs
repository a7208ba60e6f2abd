//! What a run printed, returned and left behind, and how two of those differ.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use os::process::WaitStatus;
use walkdir::WalkDir;

use super::variation::{self, Mismatch};
use crate::spec::key::hash;

/// Of a larger file, only a hash is kept.
const LARGEST_FILE: usize = 16 << 20;

#[derive(PartialEq)]
struct Entry {
    /// Its kind and its permissions.
    mode: Option<u32>,
    /// For a link, its target.
    content: Vec<u8>,
}

pub struct Outcome {
    pub status: WaitStatus,
    /// Standard output and standard error.
    output: [Vec<u8>; 2],
    files: BTreeMap<PathBuf, Entry>,
}

impl Outcome {
    pub fn collect(status: WaitStatus, output: [Vec<u8>; 2], directory: &Path) -> Self {
        let describe = |entry: walkdir::DirEntry| {
            let content = match entry.path().read_link() {
                Ok(target) => os::words::of(&target).to_vec(),
                Err(_) if entry.file_type().is_file() => std::fs::read(entry.path()).unwrap_or_default(),
                Err(_) => Vec::new(),
            };
            let content =
                if content.len() > LARGEST_FILE { hash(&content).to_string().into() } else { content };
            let mode = entry.metadata().ok().map(|found| std::os::unix::fs::MetadataExt::mode(&found));
            Some((entry.path().strip_prefix(directory).ok()?.to_owned(), Entry { mode, content }))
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

    /// The outputs, and the files that all these runs have. Each comes with its name, for a message.
    fn contents<const N: usize>(runs: [&Self; N]) -> impl Iterator<Item = (String, [&[u8]; N])> {
        let streams = ["its standard output", "its standard error"].into_iter().enumerate();
        let streams =
            streams.map(move |(index, name)| (name.to_owned(), runs.map(|run| &run.output[index][..])));
        let shared =
            runs[0].files.keys().filter(move |file| runs.iter().all(|run| run.files.contains_key(*file)));
        streams.chain(
            shared.map(move |file| {
                (format!("the file {file:?}"), runs.map(|run| &run.files[file].content[..]))
            }),
        )
    }

    /// The first thing in which this differs from two runs of new JVMs that agree on it.
    pub fn difference(&self, [first, second]: [&Self; 2], skipped: &[String]) -> Option<String> {
        if self.status != first.status {
            return Some(format!("its status: it {}{}", self.status, self.last_words()));
        }
        for (name, [own, first, second]) in Self::contents([self, first, second]) {
            match variation::compare(own, [first, second], skipped) {
                Err(Mismatch { own: b"", expected: b"" }) => return Some(name),
                Err(Mismatch { own, expected }) => {
                    return Some(format!("{name}: {} in place of {}", quoted(own), quoted(expected)));
                }
                Ok(_) => {}
            }
        }
        let differs = |file: &&PathBuf| {
            let [own, first, second] =
                [self, first, second].map(|run| run.files.get(*file).map(|entry| entry.mode));
            first == second && own != first
        };
        // Where the new JVMs disagree on the names of files, such as temporary ones, only their number counts.
        let names_vary = !first.files.keys().eq(second.files.keys()) && self.files.len() == first.files.len();
        let extra = self.files.keys().filter(|_| !names_vary);
        first.files.keys().chain(extra).find(differs).map(|file| format!("the file {file:?}"))
    }

    /// The first place at which new JVMs disagree, and this run agrees with `other`. A frozen clock or a copied
    /// generator shows there.
    pub fn repetition(
        &self,
        other: &Self,
        [first, second]: [&Self; 2],
        skipped: &[String],
    ) -> Option<String> {
        let in_content =
            Self::contents([self, other, first, second]).find_map(|(name, [own, other, first, second])| {
                let [own, other] =
                    [own, other].map(|run| variation::compare(run, [first, second], skipped).ok());
                let (repeated, _) = own?.into_iter().zip(other?).find(|(own, other)| own == other)?;
                Some(format!("{} in {name}", quoted(repeated)))
            });
        let is_repeated = |file: &&PathBuf| {
            !first.files.contains_key(*file)
                && !second.files.contains_key(*file)
                && other.files.contains_key(*file)
        };
        in_content.or_else(|| {
            self.files.keys().find(is_repeated).map(|file| format!("the name of the file {file:?}"))
        })
    }
}

fn quoted(line: &[u8]) -> String {
    format!("{:?}", String::from_utf8_lossy(line).chars().take(200).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(output: &str, files: &[(&str, &str)]) -> Outcome {
        let files = files
            .iter()
            .map(|&(name, content)| (name.into(), Entry { mode: None, content: content.into() }))
            .collect();
        Outcome { status: WaitStatus::Exited(0), output: [output.into(), Vec::new()], files }
    }

    #[test]
    fn only_what_new_jvms_agree_on_is_compared() {
        let (first, second) = (outcome("a\n1", &[("dated", "1 x")]), outcome("a\n2", &[("dated", "2 x")]));
        let difference =
            |output, files| outcome(output, files).difference([&first, &second], &[]).unwrap_or_default();
        assert_eq!(difference("a\n3", &[("dated", "3 x")]), "");
        assert!(difference("b\n3", &[("dated", "3 x")]).contains("\"b\" in place of \"a\""));
        assert!(difference("a\n3", &[("dated", "3 y")]).contains("\"dated\""));
        assert!(difference("a\n3", &[]).contains("\"dated\""));
        assert!(difference("a\n3", &[("dated", "3 x"), ("extra", "")]).contains("\"extra\""));
    }

    #[test]
    fn warm_runs_must_disagree_where_new_jvms_do() {
        let (first, second) = (outcome("id 1", &[("t1", "")]), outcome("id 2", &[("t2", "")]));
        let warm = outcome("id 3", &[("t3", "")]);
        let repetition =
            |output, file| warm.repetition(&outcome(output, &[(file, "")]), [&first, &second], &[]);
        assert_eq!(repetition("id 4", "t4"), None);
        assert_eq!(repetition("id 3", "t4").unwrap(), "\"3\" in its standard output");
        assert_eq!(repetition("id 4", "t3").unwrap(), "the name of the file \"t3\"");
    }
}
