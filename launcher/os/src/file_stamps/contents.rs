//! Recognizes files by their content, where a copy has given them other inodes and times.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use borsh::{BorshDeserialize, BorshSerialize};
use twox_hash::XxHash3_128;

use super::{FileStamps, Stamp};
use crate::words::{self, Word};

/// The same value as [`Checksum`] gives.
pub fn checksum_of(bytes: &[u8]) -> u128 {
    XxHash3_128::oneshot(bytes)
}

/// Passes on what is written to it, and sums it up. It shows accidents, and is no defence against forgery.
pub struct Checksum<Out> {
    pub out: Out,
    pub length: u64,
    hasher: XxHash3_128,
}

impl<Out> Checksum<Out> {
    pub fn new(out: Out) -> Self {
        Self { out, length: 0, hasher: XxHash3_128::new() }
    }

    pub fn value(&self) -> u128 {
        self.hasher.finish_128()
    }
}

impl Checksum<io::Sink> {
    pub fn of(mut source: impl Read) -> io::Result<u128> {
        Self::of_any(&mut source)
    }

    /// This is not generic, so that it is compiled here, where even a build for tests is optimized.
    fn of_any(source: &mut dyn Read) -> io::Result<u128> {
        // The pieces fit the processor's cache.
        let mut sum = Self::new(io::sink());
        io::copy(&mut BufReader::with_capacity(256 << 10, source), &mut sum)?;
        Ok(sum.value())
    }
}

impl<Out: Write> Write for Checksum<Out> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes)?;
        self.hasher.write(&bytes[..written]);
        self.length += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

#[derive(Clone, Copy, PartialEq, BorshSerialize, BorshDeserialize)]
enum Content {
    Missing,
    /// A directory whose entries do not matter, or a device.
    Present,
    Listing(u128),
    File(u128),
}

impl Content {
    /// As much of it as `stamp` stands for.
    fn of(path: &Path, stamp: Stamp) -> io::Result<Self> {
        let Ok(found) = fs::metadata(path) else { return Ok(Self::Missing) };
        Ok(match stamp {
            _ if found.is_file() => Self::File(Checksum::of(File::open(path)?)?),
            Stamp::Content { .. } if found.is_dir() => {
                let names = fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().into_encoded_bytes()));
                let mut names: Vec<Word> = names.collect::<io::Result<_>>()?;
                names.sort();
                Self::Listing(Checksum::of(&words::terminated(&names)[..])?)
            }
            _ => Self::Present,
        })
    }
}

#[derive(Default, BorshSerialize, BorshDeserialize)]
pub struct FileContents(Vec<(Word, Stamp, Content)>);

#[derive(Default)]
pub struct Recognized {
    /// How each file is now. For one that has changed, it is how it was.
    pub stamps: FileStamps,
    pub first_change: Option<PathBuf>,
    /// Whether any is a copy of the original.
    pub has_copies: bool,
}

impl FileContents {
    /// Fails if one has changed since it was stamped.
    pub fn of(stamps: &FileStamps) -> Result<Self> {
        let describe = |(name, &stamp): (&Word, &Stamp)| {
            let path = words::path(name);
            match Content::of(path, stamp) {
                Ok(content) if stamp.still_holds(path) => Ok((name.clone(), stamp, content)),
                Ok(_) => bail!("{} has changed", path.display()),
                Err(error) => bail!("cannot read {}: {error}", path.display()),
            }
        };
        stamps.0.iter().map(describe).collect::<Result<_>>().map(Self)
    }

    /// A file is not read if its stamp holds, or if `known` has one from an earlier call that does.
    pub fn recognize(&self, known: &FileStamps) -> Recognized {
        let mut result = Recognized::default();
        for (name, stamp, content) in &self.0 {
            let path = words::path(name);
            let holding =
                [Some(stamp), known.0.get(name)].into_iter().flatten().find(|it| it.still_holds(path));
            let current = holding.copied().or_else(|| {
                let mut fresh = FileStamps::default();
                if matches!(stamp, Stamp::Content { .. }) {
                    fresh.add_listing(path)
                } else {
                    fresh.add(path)
                }
                fresh.0.remove(name).filter(|_| Content::of(path, *stamp).is_ok_and(|now| now == *content))
            });
            match current {
                Some(current) => result.has_copies |= current != *stamp,
                None => _ = result.first_change.get_or_insert(path.into()),
            }
            result.stamps.0.insert(name.clone(), current.unwrap_or(*stamp));
        }
        result
    }
}
