//! Modules and patches that are folders of classes, which a build rewrites for each edit.
//!
//! A VM reads only their outline as it boots: the descriptor, and which packages there are. A template loads none of
//! their classes, so it stays right for as long as the outline does.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use borsh::{BorshDeserialize, BorshSerialize};
use os::file_stamps::checksum_of;
use os::words::{self, Word};
use walkdir::WalkDir;

const DESCRIPTOR: &str = "module-info.class";

/// Each folder, with a checksum of its outline.
#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub struct ExplodedModules(Vec<(Word, u128)>);

pub fn is_module(folder: &Path) -> bool {
    folder.join(DESCRIPTOR).is_file()
}

fn outline(root: &Path) -> u128 {
    let mut parts = BTreeSet::new();
    for entry in WalkDir::new(root).into_iter().flatten().filter(|entry| !entry.file_type().is_dir()) {
        let name = entry.file_name().as_encoded_bytes();
        // A file at the top is in no package, but a class there is an error that names it.
        let place = if entry.depth() == 1 { Some(entry.path()) } else { entry.path().parent() };
        // Releases of the JDK differ in whether hidden files, links and resources make a package.
        let kind = (name.starts_with(b"."), entry.path_is_symlink(), name.ends_with(b".class"));
        parts.insert((place.map(|it| words::of(it).to_vec()), kind));
    }
    let real_path = root.canonicalize().ok().map(|it| words::of(&it).to_vec());
    let descriptor = std::fs::read(root.join(DESCRIPTOR)).ok();
    checksum_of(&borsh::to_vec(&(parts, real_path, descriptor)).unwrap_or_default())
}

impl ExplodedModules {
    pub fn of(folders: &[PathBuf]) -> Self {
        Self(folders.iter().map(|folder| (words::of(folder).into(), outline(folder))).collect())
    }

    /// Says which one a new VM would see in another way, if any.
    pub fn first_change(&self) -> Option<String> {
        let (folder, _) = self.0.iter().find(|(folder, known)| outline(words::path(folder)) != *known)?;
        Some(format!("the packages or the descriptor in {} have changed", words::path(folder).display()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_package_or_the_descriptor_changes_the_outline() {
        let root = tempfile::tempdir().unwrap();
        let changes = |file: &str, content: &str| {
            let (before, path) = (ExplodedModules::of(&[root.path().into()]), root.path().join(file));
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, content).unwrap();
            before.first_change().is_some()
        };
        assert!(changes(DESCRIPTOR, "one") && changes("a/A.class", "one"));
        assert!(!changes(DESCRIPTOR, "one") && !changes("a/A.class", "two") && !changes("a/B.class", "one"));
        assert!(changes(DESCRIPTOR, "two") && changes("a/b/C.class", "one") && changes("Top.class", "one"));
    }
}
