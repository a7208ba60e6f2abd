//! Remembers the state of a set of files, to tell later whether any has changed.

mod contents;

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
pub use contents::{Checksum, FileContents, Recognized, checksum_of};
use walkdir::WalkDir;

use crate::words::{self, Word};

/// Every run checks each of them.
const MOST_FILES: usize = 100_000;

#[derive(Clone, Copy, PartialEq, BorshSerialize, BorshDeserialize)]
enum Stamp {
    Missing,
    /// Only which directory it is. The files in it that matter have stamps of their own.
    Directory {
        device: u64,
        inode: u64,
    },
    /// The change time moves with every write, and no tool can set it back.
    Content {
        device: u64,
        inode: u64,
        size: u64,
        modified: (i64, i64),
        changed: (i64, i64),
    },
}

impl Stamp {
    fn directory(found: &Metadata) -> Self {
        Self::Directory { device: found.dev(), inode: found.ino() }
    }

    fn content(found: &Metadata) -> Self {
        let (modified, changed) = ((found.mtime(), found.mtime_nsec()), (found.ctime(), found.ctime_nsec()));
        Self::Content { device: found.dev(), inode: found.ino(), size: found.size(), modified, changed }
    }

    fn still_holds(self, path: &Path) -> bool {
        fs::metadata(path).map_or(self == Self::Missing, |found| {
            self == Self::content(&found) || (found.is_dir() && self == Self::directory(&found))
        })
    }
}

/// Each path is absolute, and is added before it is read.
#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub struct FileStamps(BTreeMap<Word, Stamp>);

impl FileStamps {
    /// A file's content, or which directory this is.
    pub fn add(&mut self, path: &Path) {
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => self.insert(words::of(path).to_vec(), Stamp::directory(&found)),
            Ok(found) => self.add_content(path, &found),
            Err(_) => {
                // One missing folder stands for everything that was sought in it.
                let topmost = path.ancestors().take_while(|ancestor| !ancestor.exists()).last();
                self.insert(words::of(topmost.unwrap_or(path)).to_vec(), Stamp::Missing);
            }
        }
    }

    /// A file's content, or the names in a directory.
    pub fn add_listing(&mut self, path: &Path) {
        match fs::metadata(path) {
            Ok(found) => self.add_content(path, &found),
            Err(_) => self.add(path),
        }
    }

    /// A file's content, or that of a directory and everything in it.
    pub fn add_tree(&mut self, root: &Path) -> Result<()> {
        if !root.is_dir() {
            self.add(root);
            return Ok(());
        }
        for entry in WalkDir::new(root).follow_links(true).into_iter().flatten() {
            entry.metadata().iter().for_each(|found| self.add_content(entry.path(), found));
            ensure!(
                self.0.len() <= MOST_FILES,
                "{} holds more than {MOST_FILES} files to watch",
                root.display()
            );
        }
        Ok(())
    }

    /// A second write within one tick of the file system's clock could leave the stamp as it is,
    /// so a file that is that fresh is given time before anyone reads it.
    fn add_content(&mut self, path: &Path, found: &Metadata) {
        let tick = Duration::from_millis(if found.ctime_nsec() == 0 { 2020 } else { 20 });
        let changed = UNIX_EPOCH + Duration::new(found.ctime().max(0) as u64, found.ctime_nsec() as u32);
        if let Some(rest) =
            SystemTime::now().duration_since(changed).ok().and_then(|age| tick.checked_sub(age))
        {
            std::thread::sleep(rest);
        }
        self.insert(words::of(path).to_vec(), Stamp::content(found));
    }

    /// The first stamp of a path stays, unless the new one adds the content of the same directory.
    fn insert(&mut self, path: Word, stamp: Stamp) {
        let known = self.0.entry(path).or_insert(stamp);
        if let (Stamp::Directory { device, inode }, Stamp::Content { device: same, inode: also, .. }) =
            (*known, stamp)
            && (device, inode) == (same, also)
        {
            *known = stamp;
        }
    }

    pub fn merge(&mut self, later: Self) {
        later.0.into_iter().for_each(|(path, stamp)| self.insert(path, stamp));
    }

    /// Stops watching the files that have changed.
    pub fn forget_changed(&mut self) {
        self.0.retain(|path, stamp| stamp.still_holds(words::path(path)));
    }

    pub fn retain(&mut self, mut test: impl FnMut(&Path) -> bool) {
        self.0.retain(|path, _| test(words::path(path)));
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.0.keys().map(|path| words::path(path))
    }

    pub fn contains(&self, path: &Path) -> bool {
        self.0.contains_key(words::of(path))
    }

    /// False for a path that was never added.
    pub fn holds_for(&self, path: &Path) -> bool {
        self.0.get(words::of(path)).is_some_and(|stamp| stamp.still_holds(path))
    }

    pub fn changes(&self) -> impl Iterator<Item = &Path> {
        self.paths()
            .zip(self.0.values())
            .filter(|(path, stamp)| !stamp.still_holds(path))
            .map(|(path, _)| path)
    }

    pub fn first_change(&self) -> Option<&Path> {
        self.changes().next()
    }
}
