//! What a running zygote publishes about itself, in its lock file.
//!
//! Others read it without waking the supervisor, which may be busy or stopped. The file starts with the
//! [`Usage`], which has a fixed size and is rewritten in place, and the parts of the key follow.

use borsh::{BorshDeserialize, BorshSerialize};
use os::Pid;

use super::runtime_dir::{Claim, RuntimeDir};
use super::score::Score;
use crate::spec::Requirements;

/// A class path can be very long, and each run that finds no zygote reads every profile.
const LONGEST_SHOWN: usize = 16 << 10;

#[derive(Clone, Copy, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Usage {
    pub score: Score,
    /// An estimate until the zygote has booted.
    pub memory_bytes: u64,
    pub has_served: bool,
    /// Whether a `--fork=require` run is waiting for it to boot.
    pub is_awaited: bool,
}

#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub struct KeyPart {
    pub name: String,
    pub digest: u64,
    pub shown: String,
}

/// A running zygote.
pub struct Profile {
    pub name: String,
    pub pid: Pid,
    pub usage: Usage,
    /// Empty for a zygote of an older launcher.
    pub parts: Vec<KeyPart>,
}

impl KeyPart {
    pub fn all_of(requirements: &Requirements) -> Vec<Self> {
        let parts = requirements.key_parts().into_iter();
        parts
            .map(|part| Self {
                name: part.name.into(),
                digest: part.digest,
                shown: part.shown.chars().take(LONGEST_SHOWN).collect(),
            })
            .collect()
    }
}

impl Usage {
    pub fn publish(&self, claim: &Claim) {
        claim.write_start(&borsh::to_vec(self).unwrap_or_default());
    }

    pub fn publish_with_key(&self, claim: &Claim, requirements: &Requirements) {
        claim.write_start(&borsh::to_vec(&(self, KeyPart::all_of(requirements))).unwrap_or_default());
    }
}

impl Profile {
    /// Those of all running zygotes but the one called `except`. A supervisor must name itself here.
    pub fn all(directory: &RuntimeDir, except: Option<&str>) -> Vec<Self> {
        let holders = directory.holders(except).into_iter();
        holders
            .map(|holder| {
                let unpublished = || {
                    let score = Score::of_one_run(holder.last_used.into());
                    (Usage { score, has_served: true, ..Usage::default() }, Vec::new())
                };
                // A dead predecessor's longer profile may have left bytes at the end.
                let published = BorshDeserialize::deserialize(&mut &holder.content[..]);
                let (usage, parts) = published.unwrap_or_else(|_| unpublished());
                Self { name: holder.name, pid: holder.pid, usage, parts }
            })
            .collect()
    }

    pub fn is_foreground(&self) -> bool {
        self.name.ends_with("-fg")
    }
}
