//! Finds the packages that several entries of the class path have, and that their manifests describe differently.
//!
//! The class that is loaded first decides what such a package is, so a template must not load one ahead of its runs.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::Path;

use bstr::ByteSlice;
use jvm::jar::{self, Manifest};
use os::words::{self, Word};

use super::search_path::SearchPath;
use crate::class_path::contents::PACKAGE_ATTRIBUTES;
use crate::class_path::sensitive::{MOST_FILES_TO_SCAN, files_below};

type Description = [Option<Word>; PACKAGE_ATTRIBUTES.len()];

fn find(search_path: &SearchPath, matters: impl Fn(&BTreeSet<Description>) -> bool) -> Vec<String> {
    let mut packages: BTreeMap<String, BTreeSet<Description>> = BTreeMap::new();
    for entry in search_path.entries.iter().filter(|_| search_path.entries.len() > 1) {
        let manifest = Manifest::of(entry);
        let description = PACKAGE_ATTRIBUTES.map(|name| manifest.get(name).map(Word::from));
        for package in packages_in(entry) {
            packages.entry(package).or_default().insert(description.clone());
        }
    }
    packages
        .into_iter()
        .filter(|(_, all)| all.len() > 1 && matters(all))
        .map(|(package, _)| package)
        .collect()
}

/// Those that one entry seals, or that have two versions.
pub fn conflicting(search_path: &SearchPath) -> Vec<String> {
    find(search_path, |all| {
        let is_sealed =
            all.iter().any(|[sealed, ..]| sealed.as_ref().is_some_and(|it| it.eq_ignore_ascii_case(b"true")));
        is_sealed
            || all.iter().filter_map(|[_, version, ..]| version.as_ref()).collect::<BTreeSet<_>>().len() > 1
    })
}

fn packages_in(entry: &Path) -> BTreeSet<String> {
    let packages = RefCell::new(BTreeSet::new());
    let note = |file: &[u8]| {
        let package = file.strip_suffix(b".class").and_then(|class| class.rsplit_once_str("/"));
        packages.borrow_mut().extend(package.map(|(package, _)| package.to_str_lossy().replace('/', ".")));
        false
    };
    if entry.is_dir() {
        for file in files_below(entry).take(MOST_FILES_TO_SCAN) {
            note(words::of(file.strip_prefix(entry).unwrap_or(&file)));
        }
    } else if let Ok(jar) = File::open(entry) {
        let _ = jar::read_entries(jar, note, |_, _| Ok(true));
    }
    packages.into_inner()
}
