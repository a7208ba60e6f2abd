//! Remembers whether a recipe passed its check for a zygote, so that a refused one is not rehearsed again.

use std::time::{Duration, SystemTime};

use borsh::{BorshDeserialize, BorshSerialize};
use os::file_stamps::FileStamps;

use super::runtime_dir::{RuntimeDir, VERDICT};
use crate::recipe::Recipe;
use crate::spec::key::{Key, hash};

/// The cause may lie outside the watched files.
const REMEMBERED_FOR: Duration = Duration::from_secs(24 * 3600);

#[derive(BorshSerialize, BorshDeserialize)]
pub struct Verdict {
    /// A hash of the recipe's text.
    recipe: u64,
    key: u64,
    /// In milliseconds since 1970.
    pub time: u64,
    inputs: FileStamps,
    /// `None` if it passed.
    pub reason: Option<String>,
}

fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl Verdict {
    pub fn pass(recipe: &Recipe, key: &Key) -> Self {
        let time = now().as_millis() as u64;
        Self {
            recipe: hash(&recipe.text),
            key: key.digest(),
            time,
            inputs: FileStamps::default(),
            reason: None,
        }
    }

    /// It holds until one of `inputs` changes.
    pub fn refusal(recipe: &Recipe, key: &Key, inputs: FileStamps, reason: String) -> Self {
        Self { inputs, reason: Some(reason), ..Self::pass(recipe, key) }
    }

    pub fn read(directory: &RuntimeDir, name: &str) -> Option<Self> {
        borsh::from_slice(&std::fs::read(directory.file(name, VERDICT)).ok()?).ok()
    }

    pub fn write(&self, directory: &RuntimeDir, name: &str) {
        if let Err(error) =
            borsh::to_vec(self).map_err(Into::into).and_then(|record| directory.write(name, VERDICT, &record))
        {
            tracing::warn!("cannot record the verdict: {error}");
        }
    }

    pub fn is_about(&self, recipe: &Recipe) -> bool {
        self.recipe == hash(&recipe.text)
    }

    pub fn refuses(&self, recipe: &Recipe, key: &Key) -> bool {
        self.reason.is_some()
            && self.is_about(recipe)
            && self.key == key.digest()
            && now() < Duration::from_millis(self.time) + REMEMBERED_FOR
            && self.inputs.first_change().is_none()
    }
}
