//! Remembers a configuration that could not fork, so that each run does not try it again.

use std::time::Duration;
use std::{fmt, fs};

use super::runtime_dir::{REFUSAL, RuntimeDir};
use crate::spec::key::Key;
use os::file_stamps::FileStamps;

/// The cause may lie outside the watched files.
const REMEMBERED_FOR: Duration = Duration::from_secs(600);

/// The reason for an earlier refusal. It may quote an application's exception, and so the environment.
#[derive(Debug)]
pub struct Remembered(String);

impl fmt::Display for Remembered {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} (remembered; `launcher --stop` forgets it)", self.0)
    }
}

impl std::error::Error for Remembered {}

pub fn remember(directory: &RuntimeDir, key: &Key, inputs: &FileStamps, reason: &str) {
    let record = borsh::to_vec(&(key.digest(), inputs, reason)).map_err(Into::into);
    if let Err(error) = record.and_then(|record| directory.write(&key.name(false), REFUSAL, &record)) {
        tracing::warn!("cannot remember the refusal: {error}");
    }
}

pub fn recall(directory: &RuntimeDir, key: &Key) -> Option<Remembered> {
    let file = directory.file(&key.name(false), REFUSAL);
    file.metadata().ok()?.modified().ok()?.elapsed().ok().filter(|age| *age < REMEMBERED_FOR)?;
    let (digest, inputs, reason): (u64, FileStamps, String) =
        borsh::from_slice(&fs::read(file).ok()?).ok()?;
    (digest == key.digest() && inputs.first_change().is_none()).then_some(Remembered(reason))
}
