//! What a client does when no zygote serves its run.

use anyhow::{Context, Error, Result};

use super::{admission, differences};
use crate::spec::{Requirements, Spec};
use crate::store::history::History;
use crate::store::profile::{KeyPart, Profile};
use crate::store::refusal::{self, Remembered};
use crate::store::runtime_dir::RuntimeDir;
use crate::supervisor::{self, Urgency};

/// Starts a zygote for a run that will wait for it.
pub fn start_now(requirements: &Requirements, directory: &RuntimeDir) -> Result<()> {
    refusal::recall(directory, &requirements.key).map_or(Ok(()), Err)?;
    if tracing::enabled!(tracing::Level::INFO)
        && let Some(difference) = difference(requirements, &other_zygotes(requirements, directory))
    {
        tracing::info!("starting a zygote; {difference}");
    }
    supervisor::start_in_background(requirements, directory, Urgency::Now)
}

/// Starts a zygote for later runs if that is worth it. Returns why this run is not forked.
pub fn start_for_later(requirements: &Requirements, directory: &RuntimeDir, cause: &str) -> Error {
    if let Some(refusal) = refusal::recall(directory, &requirements.key) {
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
