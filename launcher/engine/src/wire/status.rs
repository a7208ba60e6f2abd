//! What `--status` reports about one zygote.

use std::collections::BTreeMap;

use os::Pid;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Status {
    /// The supervisor's.
    pub pid: Pid,
    pub state: State,
    /// Missing if the supervisor did not answer.
    #[serde(flatten)]
    pub details: Option<Details>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Starting,
    /// Serving runs, while a template with more classes is on its way.
    Learning,
    Ready,
    Silent,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Starting => "starting",
            Self::Learning => "learning",
            Self::Ready => "ready",
            Self::Silent => "silent",
        }
    }
}

/// Fields that another version of the launcher leaves out read as their defaults.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    pub jdk: String,
    pub program: String,
    pub age_seconds: u64,
    pub runs: u64,
    pub workers: u64,
    /// The proportional set size of the supervisor, the template and the spares.
    pub memory_bytes: u64,
    pub learned_classes: u64,
    pub template_pid: Option<Pid>,
    pub spare_pids: Vec<Pid>,
    /// The parts of the key that tell it from other zygotes of its program, and what it has in them.
    pub differs_in: BTreeMap<String, String>,
    /// Present once a `--warm` run has found a recipe.
    pub warm: Option<WarmStatus>,
    /// By the template, `exact` or `warm`.
    pub images: BTreeMap<String, ImageStatus>,
    /// A mount point that cannot be unmounted while the zygote runs.
    pub pinned_mount: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", tag = "state")]
pub enum ImageStatus {
    Saving,
    Saved { file: String, bytes: u64 },
    Restored,
    Unsaved { reason: String },
}

#[derive(Serialize, Deserialize)]
pub struct WarmStatus {
    pub recipe: String,
    pub state: WarmState,
    /// How many runs were warm.
    pub runs: u64,
    /// Why the recipe is refused.
    #[serde(default)]
    pub reason: Option<String>,
    /// Why the memory bound has no room for a warm template.
    #[serde(default)]
    pub no_room: Option<String>,
    /// The warm template and its spares.
    pub pids: Vec<Pid>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WarmState {
    /// A file has changed, and the next run starts a new rehearsal.
    Outdated,
    Building,
    Checking,
    Ready,
    Refused,
}

/// What a user can do about a recipe that is refused.
pub const ADVICE_ON_REFUSAL: &str = "Its runs are still forked, and give the same results. To warm it, use --train on a \
    command that avoids this; --forget deletes a recipe that you have trained.";
