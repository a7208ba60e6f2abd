//! Command-line words as bytes, since they need not be valid in any encoding.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

pub type Word = Vec<u8>;

pub fn path(word: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(word))
}

pub fn of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// The word as text for matching against option names. One that is not UTF-8 matches none.
pub fn name(word: &[u8]) -> &str {
    str::from_utf8(word).unwrap_or_default()
}

/// Splits at the first `separator`.
pub fn split_once(word: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    match word.iter().position(|&byte| byte == separator) {
        Some(at) => (&word[..at], Some(&word[at + 1..])),
        None => (word, None),
    }
}

pub fn variable(name: &str) -> Option<Word> {
    std::env::var_os(name).map(OsStringExt::into_vec)
}

/// The words in one block, each followed by NUL.
pub fn terminated(words: &[Word]) -> Vec<u8> {
    let mut block = Vec::with_capacity(words.iter().map(|word| word.len() + 1).sum());
    for word in words {
        block.extend_from_slice(word);
        block.push(0);
    }
    block
}

/// For `#[borsh(serialize_with = "...")]` on a path.
pub fn write_path(path: &Path, out: &mut impl std::io::Write) -> std::io::Result<()> {
    borsh::BorshSerialize::serialize(of(path), out)
}

pub fn read_path(source: &mut impl std::io::Read) -> std::io::Result<std::path::PathBuf> {
    <Word as borsh::BorshDeserialize>::deserialize_reader(source).map(|word| path(&word).into())
}

pub fn write_paths(paths: &[std::path::PathBuf], out: &mut impl std::io::Write) -> std::io::Result<()> {
    borsh::to_writer(out, &paths.iter().map(|path| of(path)).collect::<Vec<_>>())
}

pub fn read_paths(source: &mut impl std::io::Read) -> std::io::Result<Vec<std::path::PathBuf>> {
    let words: Vec<Word> = borsh::BorshDeserialize::deserialize_reader(source)?;
    Ok(words.iter().map(|word| path(word).into()).collect())
}
