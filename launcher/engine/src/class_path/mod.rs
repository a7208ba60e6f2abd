//! A program's class path: which of its entries are stable, and which belong to each run.
//!
//! The stable entries are in the zygote's key, and its templates boot with them. The others may differ between the runs
//! of one zygote, so each worker adds its own.
//!
//! Only the path of a stable entry is fixed. [`loaded`] tells whether a change of its content matters to a template, and
//! [`left_out`] names the classes in it that belong to each run all the same.

pub mod contents;
pub mod exploded;
pub mod left_out;
pub mod loaded;
pub mod sensitive;

use std::path::{Path, PathBuf};

use borsh::{BorshDeserialize, BorshSerialize};
use jvm::jar::Pointer;
use jvm::options::{CLASS_PATH, path_entries};
use os::words::{self, Word};

/// What a VM boots with if it has no stable entry. An empty class path would mean the working directory.
const NO_ENTRIES: &[u8] = b"/dev/null/none";

/// The default has no entry at all, as for a program on the module path.
#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct ClassPath {
    /// As given, so an entry may be relative or empty.
    stable: Vec<Word>,
    per_run: PerRunEntries,
}

#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
enum PerRunEntries {
    #[default]
    None,
    /// The end of the class path. For a template, which has no run yet, the list is empty.
    Tail(Vec<Word>),
    /// A project's own entries, anywhere among its dependencies. For a template, the default.
    Interleaved(Interleaved),
}

#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
struct Interleaved {
    entries: Vec<Word>,
    /// The value of `java.class.path`.
    given: Option<Word>,
    /// Whether that is the jar that `-jar` named, which holds only a manifest. The template runs its main class by name.
    is_pointer_jar: bool,
}

/// Whether this is a jar that a build has fetched. A build writes its own next to its classes, or in a folder there.
fn is_dependency(entry: &Path) -> bool {
    let is_output = entry.ancestors().skip(1).take(2).any(|folder| folder.join("classes").is_dir());
    entry.is_absolute() && entry.is_file() && !is_output
}

impl ClassPath {
    /// `list` is the value of `java.class.path`. All of its entries are stable.
    pub fn parse(list: &[u8]) -> Self {
        Self { stable: list.split(|&byte| byte == b':').map(Word::from).collect(), ..Self::default() }
    }

    /// Only the dependencies that the jar points to are stable.
    pub fn of_pointer_jar(jar: Word, pointer: &Pointer) -> Self {
        let entries = pointer.entries.iter().map(|it| (words::of(&it.path).into(), it.has_usual_url));
        Self::interleaved(jar, true, entries)
    }

    /// Leaves all but the dependencies to each run.
    pub fn split_off_project(&self) -> Self {
        Self::interleaved(self.text(), false, self.stable.iter().map(|entry| (entry.clone(), true)))
    }

    /// Each entry comes with whether a template would load the same classes from it as the run.
    fn interleaved(given: Word, is_pointer_jar: bool, all: impl Iterator<Item = (Word, bool)>) -> Self {
        let (mut stable, mut entries) = (Vec::new(), Vec::new());
        for (entry, is_alike) in all {
            if is_alike && is_dependency(words::path(&entry)) { &mut stable } else { &mut entries }
                .push(entry);
        }
        let own = Interleaved { entries, given: Some(given), is_pointer_jar };
        Self { stable, per_run: PerRunEntries::Interleaved(own) }
    }

    /// Leaves the first relative entry, and all after it, to each run. `None` if there is no relative entry.
    pub fn split_at_relative(&self) -> Option<Self> {
        let (head, tail) = self.stable.split_at(self.stable.iter().position(|it| !it.starts_with(b"/"))?);
        Some(Self { stable: head.to_vec(), per_run: PerRunEntries::Tail(tail.to_vec()) })
    }

    /// What all runs of one zygote have in common.
    pub fn for_template(&self) -> Self {
        let per_run = match self.per_run {
            PerRunEntries::None => PerRunEntries::None,
            PerRunEntries::Tail(_) => PerRunEntries::Tail(Vec::new()),
            PerRunEntries::Interleaved(_) => PerRunEntries::Interleaved(Interleaved::default()),
        };
        Self { stable: self.stable.clone(), per_run }
    }

    /// Whether each run adds entries.
    pub fn is_open(&self) -> bool {
        self.per_run != PerRunEntries::None
    }

    /// Whether a run's own entries can come before stable ones, and so hide their classes.
    pub fn is_interleaved(&self) -> bool {
        matches!(self.per_run, PerRunEntries::Interleaved(_))
    }

    pub fn stable(&self) -> impl Iterator<Item = PathBuf> {
        self.stable.iter().flat_map(|entry| path_entries(entry))
    }

    /// The stable entries, for a program that runs in `directory`.
    pub fn stable_in(&self, directory: &Path) -> Vec<PathBuf> {
        self.stable().map(|entry| directory.join(entry)).collect()
    }

    pub fn per_run(&self) -> impl Iterator<Item = &Path> {
        self.per_run_words().iter().map(|entry| words::path(entry))
    }

    fn per_run_words(&self) -> &[Word] {
        match &self.per_run {
            PerRunEntries::None => &[],
            PerRunEntries::Tail(entries) | PerRunEntries::Interleaved(Interleaved { entries, .. }) => entries,
        }
    }

    pub fn pointer_jar(&self) -> Option<&Word> {
        match &self.per_run {
            PerRunEntries::Interleaved(Interleaved { given, is_pointer_jar: true, .. }) => given.as_ref(),
            _ => None,
        }
    }

    /// The value of `java.class.path` in a run.
    pub fn text(&self) -> Word {
        match &self.per_run {
            PerRunEntries::Interleaved(Interleaved { given: Some(given), .. }) => given.clone(),
            _ => [&self.stable, self.per_run_words()].concat().join(&b':'),
        }
    }

    /// The option that boots a VM with the stable entries alone.
    pub fn boot_option(&self) -> Word {
        let list = self.stable.join(&b':');
        [CLASS_PATH, if self.stable.is_empty() { NO_ENTRIES } else { &list }].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_entries_from_the_first_relative_one_on_belong_to_each_run() {
        let split = ClassPath::parse(b"/a.jar:/b::/c.jar").split_at_relative().unwrap();
        assert_eq!(split.stable().collect::<Vec<_>>(), ["/a.jar", "/b"].map(PathBuf::from));
        assert_eq!(split.per_run().collect::<Vec<_>>(), ["", "/c.jar"].map(Path::new));
        assert_eq!(split.text(), b"/a.jar:/b::/c.jar");
        assert_eq!(split.boot_option(), b"-Djava.class.path=/a.jar:/b");
        let other_run = ClassPath::parse(b"/a.jar:/b:d").split_at_relative().unwrap();
        assert_eq!(split.for_template(), other_run.for_template());
        assert!(split.for_template().is_open() && ClassPath::parse(b"/a.jar").split_at_relative().is_none());
    }

    #[test]
    fn projects_with_the_same_dependencies_have_the_same_template() {
        let root = tempfile::tempdir().unwrap();
        let at = |name: &str| root.path().join(name).to_str().unwrap().to_owned();
        for folder in ["fetched", "a/target/classes", "b/build/classes", "b/build/libs"] {
            std::fs::create_dir_all(at(folder)).unwrap();
        }
        for jar in ["fetched/one.jar", "fetched/two.jar", "a/target/a.jar", "b/build/libs/b.jar"] {
            std::fs::write(at(jar), "").unwrap();
        }
        let split = |names: [&str; 4]| {
            let given = names.map(at).join(":");
            let split = ClassPath::parse(given.as_bytes()).split_off_project();
            assert_eq!(split.text(), given.as_bytes());
            split.for_template()
        };
        let first = split(["a/target/classes", "fetched/one.jar", "b/build/libs/b.jar", "fetched/two.jar"]);
        let second = split(["fetched/one.jar", "fetched/absent.jar", "fetched/two.jar", "a/target/a.jar"]);
        assert_eq!(first, second);
        assert_eq!(first.text(), [at("fetched/one.jar"), at("fetched/two.jar")].join(":").as_bytes());
    }
}
