//! Copies the files of samples.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use include_dir::{Dir, DirEntry};
use walkdir::WalkDir;

use super::format::Sample;
use super::scratch::remove;
use super::{Recipe, Source};

/// The limits on the files of a sample that is stored.
pub const MOST_BYTES: u64 = 64 << 20;
pub const MOST_FILES: usize = 10_000;

/// Makes `directory` a new copy of the sample's files.
pub fn fill(directory: &Path, recipe: &Recipe, sample: &Sample) -> Result<()> {
    remove(directory);
    fs::create_dir_all(directory)?;
    let copied = match (&sample.learned, &recipe.source) {
        (Some(learned), _) => copy_tree(os::words::path(&learned.files), directory, true),
        (None, Source::Bundled) => super::library::BUNDLED
            .get_dir(Path::new(&recipe.name).join(sample.folder()))
            .map_or(Ok(()), |files| unpack(files, directory)),
        (None, Source::User(folder)) => copy_tree(&folder.join(sample.folder()), directory, false),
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

/// The files of a learned sample have been bounded as they were taken, and some are links.
fn copy_tree(from: &Path, to: &Path, is_learned: bool) -> Result<()> {
    let mut bytes = 0;
    for (count, entry) in
        WalkDir::new(from).min_depth(1).into_iter().enumerate().take_while(|_| from.exists())
    {
        let entry = entry?;
        let path = to.join(entry.path().strip_prefix(from)?);
        let found = entry.metadata()?;
        let is_outline = found.is_file() && is_outline(entry.path());
        bytes += if found.is_file() && !is_outline { found.len() } else { 0 };
        ensure!(is_learned || (count < MOST_FILES && bytes <= MOST_BYTES), "{}", too_large());
        if found.is_dir() {
            fs::create_dir(path)?;
        } else if is_learned && found.is_symlink() {
            link(&entry.path().read_link()?, &path)?;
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

/// Replaces any outline.
pub fn link(target: &Path, link: &Path) -> std::io::Result<()> {
    let _ = fs::remove_file(link);
    std::os::unix::fs::symlink(target, link)
}

pub fn copy_start(from: &Path, to: &Path) -> std::io::Result<()> {
    const LENGTH: u64 = 4096;
    let _ = fs::remove_file(to);
    std::io::copy(&mut File::open(from)?.take(LENGTH), &mut File::create(to)?).map(drop)
}

/// Makes a file that looks like another from outside, but is one hole and takes no room.
pub fn copy_outline(found: &fs::Metadata, to: &Path) -> std::io::Result<()> {
    let outline = File::create(to)?;
    outline.set_len(found.len())?;
    outline.set_modified(found.modified()?)?;
    outline.set_permissions(found.permissions())
}

pub fn is_outline(file: &Path) -> bool {
    let lacks_data = |file: File| {
        nix::unistd::lseek(file, 0, nix::unistd::Whence::SeekData) == Err(nix::errno::Errno::ENXIO)
    };
    file.metadata().is_ok_and(|found| found.len() > 0) && File::open(file).is_ok_and(lacks_data)
}
