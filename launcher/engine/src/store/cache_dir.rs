//! The directory that outlasts a reboot. It holds images and learned samples, each in a private folder.

use std::fs::{DirBuilder, Metadata};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nix::unistd::geteuid;

use super::journal::Journal;
use super::runtime_dir::RuntimeDir;
use crate::recipe::{copies, scratch};
use crate::spec::settings::cache_path;

pub const IMAGES: &str = "images";
pub const SAMPLES: &str = "samples";

/// What is in the cache gets run, so nobody else may have been able to write it.
pub fn check_own(path: &Path, found: &Metadata) -> Result<()> {
    ensure!(found.uid() == geteuid().as_raw(), "{} belongs to user {}", path.display(), found.uid());
    ensure!(found.mode() & 0o022 == 0, "others can write to {}", path.display());
    Ok(())
}

/// One of the cache's folders, if it exists and is safe to use.
pub fn existing(cache: &Path, name: &str) -> Result<PathBuf> {
    let folder = cache.join(name);
    check_own(&folder, &folder.metadata()?)?;
    Ok(folder)
}

pub fn create(cache: &Path, name: &str) -> Result<PathBuf> {
    let created = DirBuilder::new().recursive(true).mode(0o700).create(cache.join(name));
    created.with_context(|| format!("cannot create a folder in {}", cache.display()))?;
    existing(cache, name)
}

/// Deletes every image and learned sample, and the records of runs. Returns how many bytes they had.
pub fn clean() -> Result<u64> {
    super::delete_abandoned_scratch();
    RuntimeDir::open_existing().iter().for_each(Journal::forget_all);
    let mut bytes = 0;
    for folder in cache_path().iter().flat_map(|cache| [IMAGES, SAMPLES].map(|name| cache.join(name))) {
        bytes += copies::measure(&folder).1;
        scratch::remove(&folder);
        ensure!(!folder.exists(), "cannot delete {}", folder.display());
    }
    Ok(bytes)
}
