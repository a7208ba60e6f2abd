//! A program's class path: which of its entries are stable, and which belong to each run.
//!
//! The stable entries come first. They are in the zygote's key, and its templates boot with them. The others may differ
//! between the runs of one zygote, so each worker appends its own.
//!
//! Only the path of a stable entry is fixed. [`loaded`] tells whether a change of its content matters to a template, and
//! [`left_out`] names the classes in it that belong to each run all the same.

pub mod contents;
pub mod left_out;
pub mod loaded;
pub mod sensitive;

use std::path::{Path, PathBuf};

use borsh::{BorshDeserialize, BorshSerialize};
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
    /// The jar that `-jar` named, which holds only a manifest. The template runs its main class by name.
    PointerJar(Word),
}

impl ClassPath {
    /// `list` is the value of `java.class.path`. All of its entries are stable.
    pub fn parse(list: &[u8]) -> Self {
        Self { stable: list.split(|&byte| byte == b':').map(Word::from).collect(), ..Self::default() }
    }

    pub fn of_pointer_jar(jar: Word) -> Self {
        Self { stable: Vec::new(), per_run: PerRunEntries::PointerJar(jar) }
    }

    /// Leaves the first relative entry, and all after it, to each run. `None` if there is no relative entry.
    pub fn split_at_relative(&self) -> Option<Self> {
        let (head, tail) = self.stable.split_at(self.stable.iter().position(|it| !it.starts_with(b"/"))?);
        Some(Self { stable: head.to_vec(), per_run: PerRunEntries::Tail(tail.to_vec()) })
    }

    /// What all runs of one zygote have in common.
    pub fn for_template(&self) -> Self {
        let per_run = if self.is_open() { PerRunEntries::Tail(Vec::new()) } else { PerRunEntries::None };
        Self { stable: self.stable.clone(), per_run }
    }

    /// Whether each run adds entries.
    pub fn is_open(&self) -> bool {
        self.per_run != PerRunEntries::None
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
            PerRunEntries::Tail(entries) => entries,
            PerRunEntries::PointerJar(jar) => std::slice::from_ref(jar),
        }
    }

    pub fn pointer_jar(&self) -> Option<&Word> {
        if let PerRunEntries::PointerJar(jar) = &self.per_run { Some(jar) } else { None }
    }

    /// The value of `java.class.path` in a run.
    pub fn text(&self) -> Word {
        [&self.stable, self.per_run_words()].concat().join(&b':')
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
}
