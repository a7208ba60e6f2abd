//! What outlives a zygote or precedes it: how often each key is asked for, and the runs that were not forked.
//!
//! It is one file of bounded size, so that one-off command lines leave nothing to clean up. A run that a
//! zygote serves never opens it.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::time::Duration;

use borsh::{BorshDeserialize, BorshSerialize};
use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};
use os::limits::{Limit, Resource};

use super::runtime_dir::RuntimeDir;
use super::score::{Score, Timestamp};

const NAME: &str = "history";
/// A new format takes a new name, so that two versions of the launcher leave each other's file alone.
const KIND: &str = "v1";
const MOST_KEYS: usize = 512;
const MOST_MISSES: usize = 10;
const LONGEST_TEXT: usize = 300;
const MISSES_SHOWN_FOR: Duration = Duration::from_secs(3600);
/// The holder of the lock may be stopped, and no run may wait long for a statistic.
const LOCK_ATTEMPTS: u32 = 20;
const LOCK_PAUSE: Duration = Duration::from_micros(500);

/// What is known about a key, whether or not it has a zygote.
#[derive(Clone, Copy, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Demand {
    pub score: Score,
    /// The size of its zygote, if one was ever measured.
    pub memory_bytes: Option<u64>,
    /// How many of its zygotes in a row booted and then ended without serving a run, or for lack of memory.
    pub wasted_boots: u32,
    /// The runs that found no zygote since it last had one.
    pub misses: u32,
}

/// Runs of one program that were not forked, for one reason.
#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub struct Miss {
    pub program: String,
    pub reason: String,
    pub count: u32,
    latest: Timestamp,
}

impl Miss {
    pub fn age(&self) -> Duration {
        self.latest.age()
    }
}

#[derive(Default, BorshSerialize, BorshDeserialize)]
pub struct History {
    /// By the name of the key, and most recently used first.
    keys: Vec<(String, Demand)>,
    /// Newest first.
    misses: Vec<Miss>,
}

impl History {
    /// Empty if the file is missing, damaged or busy.
    pub fn read(directory: &RuntimeDir) -> Self {
        let file = File::open(directory.file(NAME, KIND)).ok();
        file.and_then(|file| lock(file, FlockArg::LockSharedNonblock))
            .map_or_else(Self::default, |file| Self::parse(&file))
    }

    /// Applies `change` even if the result cannot be saved.
    pub fn update<T>(directory: &RuntimeDir, change: impl FnOnce(&mut Self) -> T) -> T {
        let mut options = File::options();
        let file = options.read(true).write(true).create(true).mode(0o600).open(directory.file(NAME, KIND));
        let Some(file) = file.ok().and_then(|file| lock(file, FlockArg::LockExclusiveNonblock)) else {
            return change(&mut Self::default());
        };
        let mut history = Self::parse(&file);
        let result = change(&mut history);
        let bytes = borsh::to_vec(&history).unwrap_or_default();
        // Writing past the caller's `ulimit -f` would kill the client with SIGXFSZ.
        if bytes.len() as u64 <= Limit::of(Resource::RLIMIT_FSIZE).soft {
            let _ = file.write_all_at(&bytes, 0).and_then(|()| file.set_len(bytes.len() as u64));
        }
        result
    }

    pub fn forget(directory: &RuntimeDir) {
        directory.remove(NAME, KIND);
    }

    fn parse(mut file: &File) -> Self {
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).ok().and_then(|_| borsh::from_slice(&bytes).ok()).unwrap_or_default()
    }

    /// The record of this key, which is added if there is none.
    pub fn demand(&mut self, name: &str) -> &mut Demand {
        let known = self.keys.iter().position(|(known, _)| known == name);
        let entry = known.map_or_else(|| (name.into(), Demand::default()), |at| self.keys.remove(at));
        self.keys.insert(0, entry);
        self.keys.truncate(MOST_KEYS);
        &mut self.keys[0].1
    }

    pub fn note_miss(&mut self, program: &str, reason: &str) {
        let [program, reason] =
            [program, reason].map(|text| text.chars().take(LONGEST_TEXT).collect::<String>());
        self.drop_old_misses();
        let same = self.misses.iter().position(|miss| miss.program == program && miss.reason == reason);
        let count = same.map_or(0, |at| self.misses.remove(at).count).saturating_add(1);
        self.misses.insert(0, Miss { program, reason, count, latest: Timestamp::now() });
        self.misses.truncate(MOST_MISSES);
    }

    pub fn recent_misses(mut self) -> Vec<Miss> {
        self.drop_old_misses();
        self.misses
    }

    fn drop_old_misses(&mut self) {
        self.misses.retain(|miss| miss.age() < MISSES_SHOWN_FOR);
    }
}

fn lock(mut file: File, kind: FlockArg) -> Option<Flock<File>> {
    for _ in 0..LOCK_ATTEMPTS {
        match Flock::lock(file, kind) {
            Ok(locked) => return Some(locked),
            Err((unlocked, Errno::EAGAIN)) => file = unlocked,
            Err(_) => break,
        }
        std::thread::sleep(LOCK_PAUSE);
    }
    None
}
