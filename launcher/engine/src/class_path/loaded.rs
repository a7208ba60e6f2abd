//! What a template has taken from the class path, and whether a new JVM would still find the same there.
//!
//! The record does not say which entry the loader took a class from. It lists every file of every entry that could be
//! that class. While those stay as they are, and in the same order, the loader would choose as it did.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use borsh::{BorshDeserialize, BorshSerialize};
use jvm::jar::{self, Manifest};
use os::file_stamps::{FileStamps, checksum_of};
use os::words::{self, Word};

use super::contents::{Contents, class_in, package_of};
use super::exploded::ExplodedModules;
use super::{left_out, sensitive};

/// Stamping a newer file may mean waiting for the file system's clock, which a supervisor must not do.
const SETTLED_AGE: Duration = Duration::from_secs(3);

/// Whether a run could tell that the application's classes were loaded ahead. Each reason names the code or the
/// directory that makes it possible.
#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub enum Risk {
    #[default]
    None,
    /// The template has loaded fewer classes than it could have.
    Avoided(String),
    /// The template serves only runs with `--warm`.
    Taken(String),
}

#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub struct LoadedAhead {
    /// In the order in which they are searched.
    entries: Vec<Entry>,
    /// The internal names of the classes from the class path.
    classes: BTreeSet<Word>,
    /// Those of them that could not be defined, as when their superclass is left out. Their packages have been.
    failed: BTreeSet<Word>,
    /// Their packages, each with its [description](Contents::description).
    packages: BTreeMap<Word, u128>,
    /// The jar that `-jar` named.
    runnable_jar: Option<(Word, FileStamps, LaunchSettings)>,
    pub modules: ExplodedModules,
    pub risk: Risk,
    /// Set if the template is known to be wrong, whatever the files say.
    pub fault: Option<String>,
}

#[derive(Clone, BorshSerialize, BorshDeserialize)]
struct Entry {
    path: Word,
    stamps: FileStamps,
    has_main_class: bool,
    origin: u128,
    links: u128,
    files: BTreeMap<Word, Checksums>,
}

/// Comparing the stored bytes is ten times as fast, but another tool may compress the same content differently.
#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
struct Checksums {
    stored: u128,
    content: u128,
}

/// Why a template can serve no more runs.
pub enum Outdated {
    /// The jar is now another program, or none.
    Program(String),
    /// A new template of the same zygote will do.
    Classes(String, Option<ChangedJar>),
}

pub struct ChangedJar {
    pub path: Word,
    pub has_main_class: bool,
    /// The classes that the template has from it.
    pub loaded: Vec<Word>,
    /// The template's classes that it now has in another form, or no longer, or newly.
    pub changed: Vec<Word>,
}

/// What a jar's manifest says about starting it. `None` if it cannot be run.
type LaunchSettings = Option<[Option<Word>; 2]>;

fn launch_settings(jar: &Path) -> LaunchSettings {
    let manifest = jar::check_runnable(words::of(jar)).ok().map(|()| Manifest::of(jar))?;
    Some(["Main-Class", "Launcher-Agent-Class"].map(|name| manifest.get(name).map(Word::from)))
}

/// Renews the stamps, unless the file is too new. The old ones then have it compared again before the next run.
fn restamp(stamps: &mut FileStamps, path: &Path, stamp: impl FnOnce() -> FileStamps) {
    let changed =
        |found: std::fs::Metadata| SystemTime::UNIX_EPOCH + Duration::from_secs(found.ctime().max(0) as u64);
    if path.metadata().map_or(true, |found| changed(found).elapsed().is_ok_and(|age| age > SETTLED_AGE)) {
        *stamps = stamp();
    }
}

fn stamp_of(path: &Path) -> FileStamps {
    let mut stamps = FileStamps::default();
    stamps.add(path);
    stamps
}

/// With the class files in a directory, if a change of any of them could bring a risk.
fn stamp_entry(path: &Path, risk: &Risk) -> FileStamps {
    let mut stamps = stamp_of(path);
    if path.is_dir() && !matches!(risk, Risk::Taken(_)) {
        let below = walkdir::WalkDir::new(path).follow_links(true).into_iter().flatten();
        let matters = |it: &walkdir::DirEntry| it.file_type().is_dir() || sensitive::is_class_file(it.path());
        below
            .take(sensitive::MOST_FILES_TO_SCAN)
            .filter(matters)
            .for_each(|it| stamps.add_listing(it.path()));
    }
    stamps
}

impl LoadedAhead {
    /// For a template that has no class from the class path.
    pub fn nothing(runnable_jar: Option<&Path>) -> Self {
        let describe = |jar: &Path| (words::of(jar).into(), stamp_of(jar), launch_settings(jar));
        Self { runnable_jar: runnable_jar.map(describe), ..Self::default() }
    }

    /// Adds the `classes` that the template has tried to load, of which some have `failed`. The caller makes sure that
    /// no jar has changed since it read their contents.
    pub fn record(
        &mut self,
        classes: BTreeSet<Word>,
        failed: BTreeSet<Word>,
        entries: &[(&Path, Contents)],
        main_class: &[u8],
    ) -> Result<()> {
        (self.classes, self.failed) = (classes, failed);
        for (path, contents) in entries.iter().filter(|_| !self.classes.is_empty()) {
            let (stamps, mut files) = (stamp_entry(path, &self.risk), BTreeMap::new());
            let mut offered = contents.classes().filter(|class| self.classes.contains(*class)).peekable();
            if offered.peek().is_some() {
                visit_classes(path, &self.classes, |file| {
                    let (stored, content) = (checksum_of(&file.stored()?), checksum_of(&file.content()?));
                    files.insert(file.name.into(), Checksums { stored, content });
                    Ok(())
                })?;
            }
            self.packages.extend(offered.map(|class| (package_of(class).into(), contents.description)));
            self.entries.push(Entry {
                path: words::of(path).into(),
                stamps,
                has_main_class: contents.classes().any(|class| class == main_class),
                origin: contents.origin,
                links: contents.links,
                files,
            });
        }
        Ok(())
    }

    pub fn classes(&self) -> impl Iterator<Item = &[u8]> {
        self.classes.iter().map(Vec::as_slice)
    }

    pub fn takes_risk(&self) -> bool {
        matches!(self.risk, Risk::Taken(_))
    }

    pub fn has(&self, class: &[u8]) -> bool {
        self.classes.contains(class) && !self.failed.contains(class)
    }

    /// Fails unless the class path still gives every class of the template, as the template has it.
    pub fn check(&mut self) -> Result<(), Outdated> {
        if let Some((jar, stamps, settings)) = &mut self.runnable_jar
            && stamps.first_change().is_some()
        {
            let jar = words::path(jar);
            restamp(stamps, jar, || stamp_of(jar));
            if launch_settings(jar) != *settings {
                return Err(Outdated::Program(format!("{} has changed", jar.display())));
            }
        }
        self.fault = self.fault.take().or_else(|| self.modules.first_change());
        if let Some(fault) = &self.fault {
            return Err(Outdated::Classes(fault.clone(), None));
        }
        let outcome = (0..self.entries.len()).try_for_each(|index| self.check_entry(index));
        // The stamps of the entry that differs may have been renewed.
        if let Err(Outdated::Classes(reason, _)) = &outcome {
            self.fault = Some(reason.clone());
        }
        outcome
    }

    /// The [parts](super::left_out) that the template should not have, because these entries of one run have classes
    /// of the same name, or describe the same package in another way.
    pub fn conflicts_with(&self, own_entries: Vec<PathBuf>) -> Result<BTreeSet<Word>> {
        let (packages, mut parts) = (self.packages.keys().cloned().collect(), BTreeSet::new());
        for entry in jar::follow_manifests(own_entries, |_| {}) {
            let contents = Contents::of(&entry, &packages)
                .with_context(|| format!("{} cannot be read", entry.display()))?;
            for class in contents.classes() {
                if self.packages.get(package_of(class)).is_some_and(|known| *known != contents.description) {
                    parts.insert(left_out::package(class));
                } else if self.classes.contains(class) {
                    parts.insert(class.into());
                }
            }
        }
        Ok(parts)
    }

    fn check_entry(&mut self, index: usize) -> Result<(), Outdated> {
        let entry = &mut self.entries[index];
        let (path, has_changed) = (words::path(&entry.path), entry.stamps.first_change().is_some());
        if !has_changed && !path.is_dir() {
            return Ok(());
        }
        if has_changed {
            restamp(&mut entry.stamps, path, || stamp_entry(path, &self.risk));
            if !matches!(self.risk, Risk::Taken(_)) {
                let is_before_loaded_jar = || self.entries[index..].iter().any(|it| !it.files.is_empty());
                let path = words::path(&self.entries[index].path);
                let directory = (path.is_dir() && is_before_loaded_jar()).then(|| writable(path));
                if let Some(reason) = directory.or_else(|| sensitive::find_in(path)) {
                    self.risk = Risk::Taken(reason);
                }
            }
        }
        let entry = &self.entries[index];
        let path = words::path(&entry.path);
        let (reason, changed) = match self.differences(entry) {
            Ok(None) => return Ok(()),
            Ok(Some(changed)) => (format!("{} has changed", path.display()), changed),
            Err(error) => (format!("{} cannot be read: {error:#}", path.display()), Vec::new()),
        };
        let jar = path.is_file().then(|| ChangedJar {
            path: entry.path.clone(),
            has_main_class: entry.has_main_class,
            loaded: entry.files.keys().filter_map(|file| class_in(file)).map(Word::from).collect(),
            changed,
        });
        Err(Outdated::Classes(reason, jar))
    }

    /// `None` if the entry is as good as it was. Otherwise, the template's classes that differ, if any does.
    fn differences(&self, entry: &Entry) -> Result<Option<Vec<Word>>> {
        let path = words::path(&entry.path);
        let now = Contents::of(path, &self.packages.keys().cloned().collect())?;
        let is_loaded = |file: &&Word| class_in(file).is_some_and(|class| self.classes.contains(class));
        let offered: BTreeSet<_> = now.files.iter().map(|(file, _)| file).filter(is_loaded).collect();
        let mut changed: Vec<Word> =
            offered.symmetric_difference(&entry.files.keys().collect()).map(|file| file.to_vec()).collect();
        if now.is_directory {
            changed.extend(entry.files.keys().cloned());
        } else if !offered.is_empty() {
            visit_classes(path, &self.classes, |file| {
                if let Some(old) = entry.files.get(file.name)
                    && checksum_of(&file.stored()?) != old.stored
                    && checksum_of(&file.content()?) != old.content
                {
                    changed.push(file.name.into());
                }
                Ok(())
            })?;
        }
        let is_described_alike =
            |class| self.packages.get(package_of(class)).is_none_or(|known| *known == now.description);
        let is_alike = changed.is_empty()
            && now.links == entry.links
            && (entry.files.is_empty() || now.origin == entry.origin)
            && now.classes().all(is_described_alike);
        Ok((!is_alike).then(|| changed.iter().filter_map(|file| class_in(file)).map(Word::from).collect()))
    }
}

/// The risk of loading a class from an entry after this directory.
pub fn writable(directory: &Path) -> String {
    format!("a run may write classes into {}", directory.display())
}

fn visit_classes(
    jar: &Path,
    classes: &BTreeSet<Word>,
    mut visit: impl FnMut(&jar::Entry) -> Result<()>,
) -> Result<()> {
    jar::visit_entries(File::open(jar)?, |file| {
        if class_in(file.name).is_some_and(|class| classes.contains(class)) {
            visit(file)?;
        }
        Ok(true)
    })
}
