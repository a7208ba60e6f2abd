//! Remembers whether a template could be built, so that a refused one is not tried again by every run.

use std::time::{Duration, SystemTime};

use borsh::{BorshDeserialize, BorshSerialize};
use os::file_stamps::FileStamps;

use super::runtime_dir::{RuntimeDir, VERDICT};
use crate::recipe::Recipe;
use crate::spec::key::{Key, hash};

/// In the name of the file that holds a warm template's verdict, it follows the zygote's name.
pub const WARM: &str = "-warm";

/// Which of a zygote's templates a verdict is about.
#[derive(Clone, Copy, PartialEq, BorshSerialize, BorshDeserialize)]
pub enum TemplateId {
    Exact,
    /// With a hash of the recipe's text.
    Warm(u64),
}

impl TemplateId {
    pub fn of(recipe: &Recipe) -> Self {
        Self::Warm(hash(&recipe.text))
    }

    fn file_name(self, key: &Key) -> String {
        match self {
            Self::Exact => key.name(false),
            Self::Warm(recipe) => format!("{}{WARM}-{recipe:x}", key.name(false)),
        }
    }

    /// A refusal expires, because its cause may lie outside the watched files. A rehearsal costs more to repeat.
    fn lifetime(self) -> Duration {
        Duration::from_secs(if self == Self::Exact { 600 } else { 24 * 3600 })
    }
}

#[derive(BorshSerialize, BorshDeserialize)]
pub struct Verdict {
    pub template: TemplateId,
    key: u64,
    /// In milliseconds since 1970.
    pub time: u64,
    /// A refusal holds until one of these changes.
    inputs: FileStamps,
    /// `None` if the template passed. It may quote an application's exception, and so the environment.
    pub reason: Option<String>,
}

fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl Verdict {
    pub fn pass(template: TemplateId, key: &Key) -> Self {
        let time = now().as_millis() as u64;
        Self { template, key: key.digest(), time, inputs: FileStamps::default(), reason: None }
    }

    pub fn refusal(template: TemplateId, key: &Key, inputs: FileStamps, reason: String) -> Self {
        Self { inputs, reason: Some(reason), ..Self::pass(template, key) }
    }

    pub fn read(directory: &RuntimeDir, name: &str) -> Option<Self> {
        borsh::from_slice(&std::fs::read(directory.file(name, VERDICT)).ok()?).ok()
    }

    /// The stored refusal of this template, if it still holds.
    pub fn recall_refusal(directory: &RuntimeDir, template: TemplateId, key: &Key) -> Option<Self> {
        Self::read(directory, &template.file_name(key)).filter(|verdict| verdict.refuses(template, key))
    }

    pub fn write(&self, directory: &RuntimeDir, key: &Key) {
        let write = |record: Vec<u8>| directory.write(&self.template.file_name(key), VERDICT, &record);
        if let Err(error) = borsh::to_vec(self).map_err(Into::into).and_then(write) {
            tracing::warn!("cannot record the verdict: {error}");
        }
    }

    pub fn refuses(&self, template: TemplateId, key: &Key) -> bool {
        let age = now().checked_sub(Duration::from_millis(self.time));
        self.reason.is_some()
            && (self.template, self.key) == (template, key.digest())
            && age.is_some_and(|age| age < template.lifetime())
            && self.inputs.first_change().is_none()
    }
}
