//! What a client does when no zygote serves its run.

use anyhow::{Context, Error, Result};

use super::{admission, differences};
use crate::image::shelf::{Kind, Shelf};
use crate::spec::{Requirements, Spec};
use crate::store::history::History;
use crate::store::profile::{KeyPart, Profile};
use crate::store::runtime_dir::RuntimeDir;
use crate::store::verdict::{TemplateId, Verdict};
use crate::supervisor::{self, Urgency};

/// The reason why this key's zygote was refused a short while ago.
#[derive(Debug)]
struct Remembered(String);

impl Remembered {
    fn recall(requirements: &Requirements, directory: &RuntimeDir) -> Option<Self> {
        Verdict::recall_refusal(directory, TemplateId::Exact, &requirements.key)?.reason.map(Self)
    }
}

impl std::fmt::Display for Remembered {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{} (remembered; `launcher --stop` forgets it)", self.0)
    }
}

impl std::error::Error for Remembered {}

/// Whether a zygote for this run would probably be ready in a moment.
pub fn has_image(requirements: &Requirements) -> bool {
    Shelf::of(requirements, &requirements.surroundings()).is_ok_and(|shelf| {
        let has = |kind| !shelf.files(kind).is_empty();
        has(Kind::Exact) || (requirements.allow_recipes() && (has(Kind::Risky) || has(Kind::Warm)))
    })
}

/// Starts a zygote for a run that will wait for it.
pub fn start_now(requirements: &Requirements, directory: &RuntimeDir, urgency: Urgency) -> Result<()> {
    Remembered::recall(requirements, directory).map_or(Ok(()), Err)?;
    if tracing::enabled!(tracing::Level::INFO)
        && let Some(difference) = difference(requirements, &other_zygotes(requirements, directory))
    {
        tracing::info!("starting a zygote; {difference}");
    }
    supervisor::start_in_background(requirements, directory, urgency)
}

/// Starts a zygote for later runs if that is worth it. Returns why this run is not forked.
pub fn start_for_later(requirements: &Requirements, directory: &RuntimeDir, cause: &str) -> Error {
    if let Some(refusal) = Remembered::recall(requirements, directory) {
        return refusal.into();
    }
    let others = other_zygotes(requirements, directory);
    let urgency = Urgency::WhenIdle { unused: admission::count_unused(&others) };
    let started = admission::admit(directory, &requirements.key.name(false), &others)
        .context("not starting one")
        .and_then(|()| supervisor::start_in_background(requirements, directory, urgency));
    let outcome = started.map_or_else(|error| format!("{error:#}"), |()| "starting one".into());
    let difference = difference(requirements, &others).map(|text| format!(" ({text})")).unwrap_or_default();
    anyhow::anyhow!("{cause}; {outcome}{difference}")
}

/// Leaves out this key's own zygotes, which are starting for another caller or have stopped answering.
fn other_zygotes(requirements: &Requirements, directory: &RuntimeDir) -> Vec<Profile> {
    let (mut others, own) =
        (Profile::all(directory, None), [true, false].map(|kind| requirements.key.name(kind)));
    others.retain(|other| !own.iter().any(|name| other.name.starts_with(name)));
    others
}

fn difference(requirements: &Requirements, others: &[Profile]) -> Option<String> {
    differences::from_nearest(&KeyPart::all_of(requirements), others)
}

/// Logs why a run is not forked, and keeps that for `--status`.
pub fn record(spec: &Spec, reason: &Error) {
    let text = format!("{reason:#}").replace('\n', " ");
    tracing::info!("not forked: {text}");
    let kept =
        if reason.is::<Remembered>() { "its zygote was refused; --fork=require tells why" } else { &text };
    if let Ok(directory) = RuntimeDir::open() {
        History::update(&directory, |history| {
            history.note_miss(&String::from_utf8_lossy(spec.program()), kept)
        });
    }
}
