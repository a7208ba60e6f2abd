//! The directory in which samples run, and the only one in which they may write.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use include_dir::{Dir, DirEntry};
use walkdir::WalkDir;

use super::format::Sample;
use super::{Recipe, Source};

/// The limits on the files of one sample.
pub const MOST_BYTES: u64 = 64 << 20;
pub const MOST_FILES: usize = 10_000;

/// Owns the directory, and deletes it when dropped.
pub struct Scratch {
    pub root: PathBuf,
}

impl Scratch {
    pub fn create(root: &Path) -> Result<Self> {
        remove(root);
        fs::create_dir_all(temporary_directory(root)).context("cannot create a scratch directory")?;
        Ok(Self { root: root.canonicalize()? })
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        remove(&self.root);
    }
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

/// Makes `directory` a new copy of the sample's files.
pub fn fill(directory: &Path, recipe: &Recipe, sample: &Sample) -> Result<()> {
    remove(directory);
    fs::create_dir_all(directory)?;
    let copied = match (&sample.learned, &recipe.source) {
        (Some(files), _) => copy_tree(os::words::path(files), directory),
        (None, Source::Bundled) => super::library::BUNDLED
            .get_dir(Path::new(&recipe.name).join(sample.folder()))
            .map_or(Ok(()), |files| unpack(files, directory)),
        (None, Source::User(folder)) => copy_tree(&folder.join(sample.folder()), directory),
    };
    copied.with_context(|| format!("cannot copy the files of the recipe {}", recipe.name))
}

fn unpack(files: &Dir, directory: &Path) -> Result<()> {
    // Build tools compare times, so every copy has the same one.
    const MODIFIED: Duration = Duration::from_secs(1_700_000_000);
    for entry in files.entries() {
        let path = directory.join(entry.path().file_name().unwrap_or_default());
        match entry {
            DirEntry::Dir(inside) => {
                fs::create_dir(&path).map_err(Into::into).and_then(|()| unpack(inside, &path))?
            }
            DirEntry::File(file) => {
                fs::write(&path, file.contents())?;
                File::open(&path)?.set_modified(SystemTime::UNIX_EPOCH + MODIFIED)?;
            }
        }
    }
    Ok(())
}

fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    let mut bytes = 0;
    for (count, entry) in
        WalkDir::new(from).min_depth(1).into_iter().enumerate().take_while(|_| from.exists())
    {
        let entry = entry?;
        let path = to.join(entry.path().strip_prefix(from)?);
        let found = entry.metadata()?;
        let is_outline = found.is_file() && is_outline(entry.path());
        bytes += if found.is_file() && !is_outline { found.len() } else { 0 };
        ensure!(count < MOST_FILES && bytes <= MOST_BYTES, "{}", too_large());
        if found.is_dir() {
            fs::create_dir(path)?;
        } else if is_outline {
            copy_outline(&found, &path)?;
        } else if found.is_file() {
            copy_file(entry.path(), &path)?;
        }
    }
    Ok(())
}

/// The number and the total size of the files in a tree, without the outlines.
pub fn measure(tree: &Path) -> (usize, u64) {
    let entries = WalkDir::new(tree).into_iter().flatten();
    let files = entries.filter(|entry| entry.file_type().is_file() && !is_outline(entry.path()));
    files.fold((0, 0), |(count, bytes), file| {
        (count + 1, bytes + file.metadata().map_or(0, |found| found.len()))
    })
}

pub fn too_large() -> String {
    format!("a sample may have at most {MOST_FILES} files and {} MiB", MOST_BYTES >> 20)
}

/// Keeps the permissions and the time of the last change.
pub fn copy_file(from: &Path, to: &Path) -> std::io::Result<()> {
    // An outline that is there already may be read-only.
    let _ = fs::remove_file(to);
    fs::copy(from, to)?;
    File::open(to)?.set_modified(from.metadata()?.modified()?)
}

/// Makes a file that looks like another from outside, but is one hole and takes no room.
pub fn copy_outline(found: &fs::Metadata, to: &Path) -> std::io::Result<()> {
    let outline = File::create(to)?;
    outline.set_len(found.len())?;
    outline.set_modified(found.modified()?)?;
    outline.set_permissions(found.permissions())
}

fn is_outline(file: &Path) -> bool {
    let lacks_data = |file: File| {
        nix::unistd::lseek(file, 0, nix::unistd::Whence::SeekData) == Err(nix::errno::Errno::ENXIO)
    };
    file.metadata().is_ok_and(|found| found.len() > 0) && File::open(file).is_ok_and(lacks_data)
}
