//! Chooses the application's classes that a template may load ahead of its runs.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

use anyhow::{Context, Result};
use os::words::Word;

use super::search_path::SearchPath;
use crate::class_path::contents::{Contents, package_of};
use crate::class_path::left_out;
use crate::class_path::loaded::{Risk, writable};
use crate::wire::learned::Learned;

#[derive(Default)]
pub struct Selection {
    /// The internal names of those on the class path.
    pub classes: HashSet<Word>,
    pub has_module_path: bool,
    pub risk: Risk,
}

/// What each entry offers. A directory's classes are listed only where a jar has the same package.
pub fn read_entries(search_path: &SearchPath) -> Result<Vec<(&Path, Contents)>> {
    let read = |path: &Path, packages: &_| {
        Contents::of(path, packages).with_context(|| format!("{} cannot be read", path.display()))
    };
    let (mut entries, mut packages) = (Vec::new(), BTreeSet::new());
    for path in &search_path.entries {
        entries.push((path.as_path(), read(path, &BTreeSet::new())?));
    }
    for (_, contents) in &entries {
        packages
            .extend(contents.classes().map(package_of).collect::<HashSet<_>>().into_iter().map(Word::from));
    }
    for (path, contents) in entries.iter_mut().filter(|(_, contents)| contents.is_directory) {
        *contents = read(path, &packages)?;
    }
    Ok(entries)
}

impl Selection {
    pub fn of(
        search_path: &SearchPath,
        entries: &[(&Path, Contents)],
        learned: &Learned,
        main_class: &[u8],
    ) -> Self {
        if learned.left_out.iter().any(|part| part == left_out::EVERYTHING) {
            return Self::default();
        }
        // Checking a signature reads the security configuration, which a run may still set. But `java` has checked
        // the jar of the main class before any code runs.
        let has_main_class = |(_, contents): &(_, Contents)| contents.classes().any(|it| it == main_class);
        let signed = entries.iter().position(has_main_class).filter(|&at| entries[at].1.is_signed);
        let (mut classes, wanted) = (stable_classes(entries, signed), learned.internal_names());
        let needed: Vec<&[u8]> =
            wanted.iter().map(Vec::as_slice).filter(|it| classes.contains_key(it)).collect();
        // Until an edit shows more, the project's own code is taken to be around the main class.
        let own = left_out::small_part_around(main_class, &needed).filter(|_| !search_path.is_interleaved);
        let parts: Vec<_> = learned.left_out.iter().chain(&own).collect();
        classes.retain(|class, _| !parts.iter().any(|part| left_out::covers(part, class)));
        if !needed.iter().any(|class| classes.contains_key(class)) && !search_path.has_modules() {
            return Self::default();
        }

        let directory =
            entries.iter().position(|(_, contents)| contents.is_directory).unwrap_or(entries.len());
        let could_be_hidden = needed.iter().any(|class| classes.get(class).is_some_and(|&at| at > directory));
        let of_signature = signed.map(|at| format!("{} is signed", entries[at].0.display()));
        let of_entries = could_be_hidden.then(|| writable(entries[directory].0)).or(of_signature);
        let of_runs =
            || search_path.is_interleaved.then(|| "a run may write classes into its own entries".into());
        let of_entries = of_entries.or_else(of_runs);
        let all = |classes: HashMap<&[u8], _>, risk| Self {
            classes: classes.into_keys().map(Word::from).collect(),
            has_module_path: true,
            risk,
        };
        if learned.may_take_risks {
            return all(
                classes,
                of_entries.or_else(|| search_path.find_risk()).map_or(Risk::None, Risk::Taken),
            );
        }
        classes.retain(|_, at| *at < directory && Some(*at) != signed);
        match (!classes.is_empty() || search_path.has_modules()).then(|| search_path.find_risk()).flatten() {
            Some(reason) => Self { risk: Risk::Avoided(reason), ..Self::default() },
            None => all(classes, of_entries.map_or(Risk::None, Risk::Avoided)),
        }
    }
}

/// The classes that are the same whenever they are loaded, each with the index of the first entry that has it.
/// Of the signed jars, only the one at the index `checked` has such classes.
fn stable_classes<'a>(entries: &'a [(&Path, Contents)], checked: Option<usize>) -> HashMap<&'a [u8], usize> {
    let (mut first, mut descriptions) = (HashMap::new(), HashMap::new());
    let (mut unstable, mut split_packages) = (HashSet::new(), HashSet::new());
    for (index, (_, contents)) in entries.iter().enumerate() {
        for class in contents.classes() {
            first.entry(class).or_insert(index);
            // A directory's classes change with each edit.
            if contents.is_directory || (contents.is_signed && Some(index) != checked) {
                unstable.insert(class);
            }
            if *descriptions.entry(package_of(class)).or_insert(contents.description) != contents.description
            {
                split_packages.insert(package_of(class));
            }
        }
    }
    first.retain(|class, _| !unstable.contains(class) && !split_packages.contains(package_of(class)));
    first
}
