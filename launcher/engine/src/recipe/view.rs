//! What a learned sample sees of its project. Each file is put into a scratch directory when the build first uses it.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::format::LearningRules;

/// Few sources are larger.
const LARGEST_COPY: u64 = 1 << 20;

/// What stands for a file of the project.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Folder,
    /// Only its name, its size and its times.
    Outline,
    /// It stays as it is while the user goes on editing, so every round and the check see the same.
    Copy,
    /// It takes no room, and the confinement lets nobody write through it.
    Link,
    /// Only its first bytes.
    Shortened,
}

#[derive(Clone)]
pub struct View {
    pub rules: LearningRules,
    /// Whether the results of earlier builds are there.
    pub shows_outputs: bool,
    /// How many bytes may be copied.
    pub room: u64,
    /// Files that the build would copy, and so fill its scratch directory with.
    pub shortened: HashSet<PathBuf>,
}

impl View {
    pub fn shows(&self, real: &Path) -> bool {
        let is_one_of = |names: &[String]| names.iter().any(|name| real.ends_with(name));
        let is_output =
            is_one_of(&self.rules.outputs) && real.with_file_name(&self.rules.project_file).exists();
        (self.shows_outputs || !is_output) && !is_one_of(&self.rules.private_files)
    }

    /// `copied` bytes are there already.
    pub fn form_of(&self, file: &Path, length: u64, is_read: bool, is_changed: bool, copied: u64) -> Form {
        let fits = length <= LARGEST_COPY && (!is_read || copied + length <= self.room);
        match fits {
            _ if self.shortened.contains(file) => Form::Shortened,
            true if is_read => Form::Copy,
            true => Form::Outline,
            // That change has been allowed for a file in the scratch directory, and would reach the real one.
            false if is_changed => Form::Shortened,
            false => Form::Link,
        }
    }
}

/// The links among a sample's `files` whose names a build has given to files of its own in `directory`.
pub fn copied_links(files: &Path, directory: &Path) -> HashSet<PathBuf> {
    let entries = |tree| WalkDir::new(tree).into_iter().flatten();
    let written: HashSet<_> = entries(directory)
        .filter(|it| it.file_type().is_file())
        .map(|it| it.file_name().to_owned())
        .collect();
    // A build that was cut short has not got to all such files, so those of the same kind beside them count too.
    let links: Vec<_> =
        entries(files).filter(walkdir::DirEntry::path_is_symlink).map(|it| it.into_path()).collect();
    let is_copied = |link: &&PathBuf| link.file_name().is_some_and(|name| written.contains(name));
    let kinds: HashSet<_> =
        links.iter().filter(is_copied).map(|link| (link.parent(), link.extension())).collect();
    let chosen = links.iter().filter(|link| kinds.contains(&(link.parent(), link.extension())));
    chosen.filter_map(|link| Some(link.strip_prefix(files).ok()?.to_owned())).collect()
}
