//! The images in the cache: where a key's are, and which make way when there are too many.
//!
//! One key can have images for several kinds of machine. A run that cannot use an image leaves it for those that can.
//! Only a newer image for the same machine replaces it, unless the cache is full.
//!
//! Beside each image is a file with the stamps under which it was last found usable. That file's time is when the
//! image was last used.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use os::file_stamps::FileStamps;
use os::words;

use super::machine::Machine;
use super::{Image, Subject, draft};
use crate::spec::Requirements;
use crate::spec::key::hash;
use crate::store::budget::parse_size;
use crate::store::cache_dir::{self, IMAGES};
use crate::wire::warm::Surroundings;

const SIZE_VARIABLE: &str = "LAUNCHER_MAX_CACHE";
const DEFAULT_MOST_BYTES: u64 = 2 << 30;
const IMAGE: &str = "image";
const STAMPS: &str = "stamps";
const LONGEST_SAVE: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Exact,
    /// An exact template that serves only `--warm`, since a run could notice what it has loaded.
    Risky,
    Warm,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Risky => "loaded",
            Self::Warm => "warm",
        }
    }

    pub fn of(subject: &Subject) -> Self {
        match subject {
            Subject::Warm { .. } => Self::Warm,
            Subject::Exact { loaded, .. } if loaded.takes_risk() => Self::Risky,
            _ => Self::Exact,
        }
    }
}

/// The place of one key's images.
#[derive(Clone)]
pub struct Shelf {
    cache: PathBuf,
    stem: String,
    pub most_bytes: u64,
}

impl Shelf {
    /// Fails with the reason if this run has no images.
    pub fn of(requirements: &Requirements, run: &Surroundings) -> Result<Self, &'static str> {
        let chosen = run.variable(SIZE_VARIABLE.as_bytes()).map(|text| parse_size(words::name(text)));
        let most_bytes = chosen
            .unwrap_or(Some(DEFAULT_MOST_BYTES))
            .ok_or("LAUNCHER_MAX_CACHE is not a size such as 500M or 2G")?;
        match &run.cache {
            _ if most_bytes == 0 => Err("LAUNCHER_MAX_CACHE is 0"),
            _ if !requirements.plan.starts_clean() => {
                Err("code that runs before main may have kept a secret")
            }
            None => Err("none of LAUNCHER_CACHE_DIR, XDG_CACHE_HOME and HOME is set"),
            Some(cache) => {
                let stem = format!("{:016x}-", requirements.portable_key());
                Ok(Self { cache: words::path(cache).into(), stem, most_bytes })
            }
        }
    }

    pub fn path(&self, kind: Kind, machine: &Machine) -> PathBuf {
        self.cache.join(IMAGES).join(format!(
            "{}{:08x}-{}.{IMAGE}",
            self.stem,
            hash(machine) as u32,
            kind.name()
        ))
    }

    /// What the paths of all its files start with.
    pub fn start_of_paths(&self) -> PathBuf {
        self.cache.join(IMAGES).join(&self.stem)
    }

    /// The newest comes first.
    pub fn files(&self, kind: Kind) -> Vec<PathBuf> {
        let ending = format!("-{}.{IMAGE}", kind.name());
        let is_own = |entry: &fs::DirEntry| {
            entry
                .file_name()
                .to_str()
                .is_some_and(|name| name.starts_with(&self.stem) && name.ends_with(&ending))
        };
        let entries = fs::read_dir(self.cache.join(IMAGES)).into_iter().flatten().flatten();
        let mut files: Vec<_> = entries.filter(is_own).map(|entry| entry.path()).collect();
        files.sort_by_cached_key(|file| std::cmp::Reverse(modified(file)));
        files
    }

    /// Fails unless this launcher can read the file, and it was made on a machine like this one.
    pub fn open(&self, file: &Path) -> Result<Image> {
        cache_dir::existing(&self.cache, IMAGES)?;
        let image = Image::open(file)?;
        image.description.machine.check_is_alike()?;
        Ok(image)
    }

    /// Deletes the images that `newest` serves in place of, and those that this launcher cannot read.
    pub fn replace_older(&self, kind: Kind, newest: &Path, is_prepared: bool) {
        for file in self.files(kind).iter().filter(|file| *file != newest) {
            match Image::open(file).map(|image| image.description.machine) {
                Ok(old) if old.check_is_alike().is_err() || (old.is_prepared && !is_prepared) => {}
                _ => discard(file, "a newer one replaces it"),
            }
        }
    }

    pub fn create(&self) -> Result<()> {
        cache_dir::create(&self.cache, IMAGES).map(drop)
    }

    /// Deletes the least recently used images until the rest are within the bound.
    pub fn trim(&self) {
        let entries = fs::read_dir(self.cache.join(IMAGES)).into_iter().flatten().flatten();
        let (mut images, others): (Vec<_>, Vec<_>) = entries
            .map(|entry| entry.path())
            .partition(|path| path.extension().is_some_and(|it| it == IMAGE));
        images.sort_by_cached_key(|image| {
            std::cmp::Reverse(modified(image).max(modified(&image.with_extension(STAMPS))))
        });
        let mut bytes = 0;
        for image in images {
            bytes += image.metadata().map_or(0, |found| found.len());
            if bytes > self.most_bytes {
                discard(&image, "the cache is full");
            }
        }
        let is_draft = |path: &&PathBuf| {
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(draft::PREFIX.as_bytes()))
        };
        for abandoned in others
            .iter()
            .filter(is_draft)
            .filter(|path| modified(path).elapsed().is_ok_and(|age| age > LONGEST_SAVE))
        {
            let _ = fs::remove_file(abandoned);
        }
    }
}

fn modified(path: &Path) -> SystemTime {
    path.metadata().and_then(|found| found.modified()).unwrap_or(SystemTime::UNIX_EPOCH)
}

fn discard(image: &Path, reason: &str) {
    tracing::info!("the image {} is dropped: {reason}", image.display());
    let _ = (fs::remove_file(image), fs::remove_file(image.with_extension(STAMPS)));
}

pub fn known_stamps(image: &Path) -> FileStamps {
    let read = || {
        borsh::from_reader(&mut std::io::BufReader::new(
            super::open_file(&image.with_extension(STAMPS)).ok()?,
        ))
        .ok()
    };
    read().unwrap_or_default()
}

/// A cache that cannot be written to is used all the same, only more slowly.
pub fn note_use(image: &Path, stamps: &FileStamps) {
    let write = || -> Result<()> {
        let mut draft =
            tempfile::Builder::new().prefix(draft::PREFIX).tempfile_in(image.parent().unwrap_or(image))?;
        std::io::Write::write_all(&mut draft, &borsh::to_vec(stamps)?)?;
        Ok(draft.persist(image.with_extension(STAMPS)).map(drop)?)
    };
    let _ = write();
}
