//! The directories in which samples run, and which are the only ones that they may write to.
//!
//! Each has a process that does nothing but wait to delete it. So its owner need not wait for that, and nothing stays
//! behind if the owner is killed.

use std::fs::{self, File};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::signal::{SIGTERM, SigSet};
use os::Pid;
use os::process::{self, StandardStreams};
use os::signals::SignalSet;
use walkdir::WalkDir;

/// Starts each name, after any dot that hides it.
const PREFIX: &str = "scratch-";

/// Owns the directory. It is deleted soon after this is dropped.
pub struct Scratch {
    pub root: PathBuf,
    sweeper: Pid,
}

impl Scratch {
    /// A new directory in `parent`.
    pub fn create(parent: &Path) -> Result<Self> {
        Self::named(parent, PREFIX)
    }

    pub fn create_hidden(parent: &Path) -> Result<Self> {
        Self::named(parent, &format!(".{PREFIX}"))
    }

    fn named(parent: &Path, prefix: &str) -> Result<Self> {
        let create = || -> Result<Self> {
            let number = format!("{:016x}", process::entropy()?);
            let [draft, root] = [".new-", prefix].map(|start| parent.join(format!("{start}{number}")));
            fs::create_dir_all(temporary_directory(&draft))?;
            // It gets its name only once it is locked, since an unlocked one counts as abandoned.
            let lock = lock(&draft).context("cannot lock it")?;
            fs::rename(draft, &root)?;
            Self::hand_over(root.canonicalize()?, lock)
        };
        create().context("cannot create a scratch directory")
    }

    fn hand_over(root: PathBuf, lock: File) -> Result<Self> {
        let data = (root.clone(), Pid::own());
        // The request to sweep may come before the sweeper has run at all.
        let blocked = SignalSet::ALL.set_blocked();
        let sweeper =
            process::spawn(|| process::finish_with(data, vec![lock.into()], StandardStreams::Close, sweep));
        blocked.set_blocked();
        Ok(Self { root, sweeper: sweeper? })
    }

    /// For an owner that has nothing else to do.
    pub fn delete_now(self) {
        let sweeper = self.sweeper;
        drop(self);
        sweeper.wait();
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.sweeper.signal(SIGTERM as i32);
    }
}

/// The lock lasts for as long as any process has the file open.
fn lock(directory: &Path) -> Option<File> {
    File::open(directory).ok().filter(os::descriptors::try_lock)
}

fn sweep((root, owner): (PathBuf, Pid), _lock: Vec<OwnedFd>) -> i32 {
    const PAUSE: Duration = Duration::from_millis(50);
    const MOST_TRIES: usize = 40;
    // Neither Ctrl-C nor a signal for the owner's group is to reach it.
    let _ = (nix::unistd::setsid(), std::env::set_current_dir("/"), nix::sys::prctl::set_pdeathsig(SIGTERM));
    os::title::set(&["launcher: sweeper".into()]);
    if nix::unistd::getppid().as_raw() == owner.raw() {
        let _ = SigSet::from(SIGTERM).wait();
    }
    // A process that has just been killed may still add a file.
    for _ in 0..MOST_TRIES {
        remove(&root);
        if !root.exists() {
            break;
        }
        std::thread::sleep(PAUSE);
    }
    0
}

/// The scratch directories in `parent` whose sweeper was killed too, each with its lock.
fn abandoned(parent: &Path) -> impl Iterator<Item = (PathBuf, File)> {
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    let is_scratch = |entry: &fs::DirEntry| {
        let name = entry.file_name();
        let number = name.to_str().and_then(|name| name.trim_start_matches('.').strip_prefix(PREFIX));
        number.is_some_and(|number| number.len() == 16 && u64::from_str_radix(number, 16).is_ok())
    };
    entries
        .filter(is_scratch)
        .filter_map(|entry| Some((entry.path().canonicalize().ok()?, lock(&entry.path())?)))
}

pub fn delete_abandoned(parent: &Path) {
    abandoned(parent).for_each(|(root, _lock)| remove(&root));
}

/// As [`delete_abandoned`], without waiting.
pub fn sweep_abandoned(parent: &Path) {
    abandoned(parent).for_each(|(root, lock)| drop(Scratch::hand_over(root, lock)));
}

/// What `java.io.tmpdir` is for samples.
pub fn temporary_directory(root: &Path) -> PathBuf {
    root.join("tmp")
}

/// Deletes a tree, even if a program has made part of it read-only.
pub fn remove(tree: &Path) {
    if fs::remove_dir_all(tree).is_err() && tree.exists() {
        for folder in WalkDir::new(tree).into_iter().flatten().filter(|entry| entry.file_type().is_dir()) {
            let _ = fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o700));
        }
        let _ = fs::remove_dir_all(tree);
    }
}

/// The room that a tree takes. The holes in files take none.
#[derive(Default)]
pub struct Size {
    pub bytes: u64,
    pub largest_file: u64,
}

impl Size {
    pub fn of(tree: &Path) -> Self {
        let entries = WalkDir::new(tree).into_iter().flatten().filter_map(|entry| entry.metadata().ok());
        entries.map(|found| found.blocks() * 512).fold(Self::default(), |size, bytes| Self {
            bytes: size.bytes + bytes,
            largest_file: size.largest_file.max(bytes),
        })
    }
}
