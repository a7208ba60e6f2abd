//! Lists the classes that one entry of a class path offers, and what else the loader takes from it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use anyhow::Result;
use bstr::ByteSlice;
use jvm::jar::{self, Manifest};
use os::file_stamps::checksum_of;
use os::words::{self, Word};

/// What a `Package` takes from a manifest.
pub const PACKAGE_ATTRIBUTES: [&str; 7] = [
    "Sealed",
    "Implementation-Version",
    "Implementation-Title",
    "Implementation-Vendor",
    "Specification-Title",
    "Specification-Vendor",
    "Specification-Version",
];

/// A missing entry, or a file that is no jar, offers nothing.
#[derive(Default)]
pub struct Contents {
    pub is_directory: bool,
    pub is_signed: bool,
    /// The name of each class file, and in a jar its CRC.
    pub files: Vec<(Word, u32)>,
    /// A checksum of what the packages of its classes are told: their version, their seal and their signers. The first
    /// class to be loaded decides that for its package.
    pub description: u128,
    /// A checksum of where its classes say that they come from, and of which version of each the loader picks.
    pub origin: u128,
    /// A checksum of what leads the loader on to other jars.
    pub links: u128,
}

/// The internal name of the class in this file, which may be for a particular release of the JDK.
pub fn class_in(file: &[u8]) -> Option<&[u8]> {
    let versioned = file.strip_prefix(b"META-INF/versions/").and_then(|rest| rest.split_once_str("/"));
    versioned.map_or(file, |(_, rest)| rest).strip_suffix(b".class")
}

pub fn package_of(class: &[u8]) -> &[u8] {
    class.rsplit_once_str("/").map_or(b"", |(package, _)| package)
}

/// Zero for an entry that has none of these values, so that a plain jar is like a directory.
fn sum<T: Default + PartialEq + borsh::BorshSerialize>(values: T) -> u128 {
    if values == T::default() { 0 } else { checksum_of(&borsh::to_vec(&values).unwrap_or_default()) }
}

impl Contents {
    /// A directory may be a whole project, so only its folders for these `packages` are read.
    pub fn of(entry: &Path, packages: &BTreeSet<Word>) -> Result<Self> {
        let mut contents = Self { is_directory: entry.is_dir(), ..Self::default() };
        if contents.is_directory {
            contents.add_folder(entry, b"", packages)?;
        } else if let Some(jar) = entry.is_file().then(|| File::open(entry).ok()).flatten() {
            contents.add_jar(entry, jar)?;
        }
        Ok(contents)
    }

    pub fn classes(&self) -> impl Iterator<Item = &[u8]> {
        self.files.iter().filter_map(|(file, _)| class_in(file))
    }

    /// `prefix` is the folder's path in the entry, with a slash at its end.
    fn add_folder(&mut self, folder: &Path, prefix: &[u8], packages: &BTreeSet<Word>) -> Result<()> {
        let listing = match fs::read_dir(folder) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(());
            }
            listing => listing?,
        };
        for found in listing {
            let found = found?;
            let name = [prefix, found.file_name().as_encoded_bytes()].concat();
            let inner = [&name[..], b"/"].concat();
            let leads_to_package =
                || packages.range(inner.clone()..).next().is_some_and(|package| package.starts_with(&inner));
            if name.ends_with(b".class") {
                self.files.push((name, 0));
            } else if packages.contains(&name) || leads_to_package() {
                self.add_folder(&found.path(), &inner, packages)?;
            }
        }
        Ok(())
    }

    fn add_jar(&mut self, path: &Path, jar: File) -> Result<()> {
        let (mut index, mut metadata) = (None, Vec::new());
        jar::visit_entries(jar, |entry| {
            if entry.name.ends_with(b".class") {
                self.files.push((entry.name.into(), entry.crc()));
            } else if entry.name == b"META-INF/INDEX.LIST" {
                index = Some(entry.crc());
            } else if package_of(entry.name).eq_ignore_ascii_case(b"META-INF") {
                metadata.push((Word::from(entry.name), entry.crc()));
            }
            self.is_signed |= jar::is_signature(entry.name);
            Ok(true)
        })?;
        let (manifest, real_path) = (Manifest::of(path), words::of(&path.canonicalize()?).to_vec());
        let attribute = |name| manifest.get(name).map(Word::from);
        // Most jars with further sections have only a checksum for each file there.
        let sections = manifest.sections.to_ascii_lowercase();
        let describes_packages = PACKAGE_ATTRIBUTES.iter().any(|it| sections.contains_str(it.to_lowercase()));
        let sections = describes_packages.then(|| manifest.sections.clone());
        // The manifest, the signatures and the certificates together decide who has signed a class.
        let signature = self.is_signed.then_some(metadata);
        self.description = sum((PACKAGE_ATTRIBUTES.map(attribute), sections, signature));
        self.links = sum((attribute("Class-Path").map(|list| (list, real_path.clone())), index));
        self.origin = sum((real_path, attribute("Multi-Release")));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_directory_is_read_only_as_far_as_it_leads_to_the_packages() {
        let root = tempfile::tempdir().unwrap();
        for file in [
            "Top.class",
            "a/b/One.class",
            "a/b/c/Deep.class",
            "a/b-x/No.class",
            "a/b/notes.txt",
            "z/No.class",
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "").unwrap();
        }
        let contents = Contents::of(root.path(), &["a-b", "a/b"].map(Word::from).into()).unwrap();
        assert_eq!(contents.classes().collect::<BTreeSet<_>>(), [&b"Top"[..], b"a/b/One"].into());
        assert_eq!(class_in(b"META-INF/versions/17/a/B.class"), Some(&b"a/B"[..]));
    }
}
