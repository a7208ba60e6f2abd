//! The start of an image. Users keep saved checkpoints, so every later release must read this much of format 1.
//!
//! | bytes | hold |
//! |---|---|
//! | 16 | [`MAGIC`] |
//! | 4 | the format |
//! | 3 × 32 | for the launcher, the pages and the description: the offset, the length, and an XXH3-128 checksum |
//!
//! Numbers are little-endian. A checkpoint carries the launcher that made it, and that one reads the rest.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use os::file_stamps::Checksum;

const MAGIC: [u8; 16] = *b"\x89launcher image\n";
const FORMAT: u32 = 1;
const LENGTH: usize = 116;
/// Where the pages start. No page is larger.
pub const ROOM: u64 = 64 << 10;
pub const DAMAGED: &str = "it is damaged or incomplete";
pub const LAUNCHER: &str = "/proc/self/exe";

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub struct Part {
    pub offset: u64,
    pub length: u64,
    pub checksum: u128,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub struct Header {
    /// Its length is 0 if the file does not carry it.
    pub launcher: Part,
    pub pages: Part,
    pub description: Part,
}

impl Part {
    pub fn read(&self, file: &File) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.length as usize];
        file.read_exact_at(&mut bytes, self.offset).context(DAMAGED)?;
        ensure!(Checksum::of(&bytes[..])? == self.checksum, DAMAGED);
        Ok(bytes)
    }

    pub fn check(&self, mut file: &File) -> Result<()> {
        file.seek(SeekFrom::Start(self.offset))?;
        ensure!(Checksum::of(file.take(self.length))? == self.checksum, DAMAGED);
        Ok(())
    }

    /// Has the kernel read it in order, which is much faster than as its pages are touched.
    pub fn read_ahead(&self, file: &File) -> Result<()> {
        // The kernel shortens a long request.
        const PIECE: i64 = 1 << 20;
        for offset in (self.offset..self.offset + self.length).step_by(PIECE as usize) {
            let _ = posix_fadvise(file, offset as i64, PIECE, PosixFadviseAdvice::POSIX_FADV_WILLNEED);
        }
        Ok(())
    }
}

impl Header {
    pub fn read(file: &File) -> Result<Self> {
        let (mut bytes, length) = ([0; LENGTH], file.metadata()?.len());
        let count = file.read_at(&mut bytes, 0)?;
        let (magic, format, header): ([u8; 16], u32, Self) = borsh::from_slice(&bytes)?;
        ensure!(magic == MAGIC, "it is not a file that --save has made");
        ensure!(count == LENGTH, DAMAGED);
        ensure!(
            format == FORMAT,
            "its format is {format}, and this launcher reads only {FORMAT}; upgrade it"
        );
        let fits = |part: &Part| part.offset.checked_add(part.length).is_some_and(|end| end <= length);
        ensure!([header.launcher, header.pages, header.description].iter().all(fits), DAMAGED);
        Ok(header)
    }

    pub fn write(&self, file: &File) -> Result<()> {
        Ok(file.write_all_at(&borsh::to_vec(&(MAGIC, FORMAT, self))?, 0)?)
    }

    pub fn is_of_this_launcher(&self) -> Result<bool> {
        Ok(launcher_checksum()? == self.launcher.checksum)
    }
}

/// A supervisor reads its file once, and the processes that it forks need not.
pub fn launcher_checksum() -> Result<u128> {
    static KNOWN: OnceLock<u128> = OnceLock::new();
    match KNOWN.get() {
        Some(&known) => Ok(known),
        None => Ok(Checksum::of(File::open(LAUNCHER)?).map(|found| *KNOWN.get_or_init(|| found))?),
    }
}
