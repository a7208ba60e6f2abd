//! `--prepare`: runs a command, and stays until its templates are built, checked and saved.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use os::failure::{self, CANNOT_FORK, Exit};
use os::signals::SignalSet;

use super::{Fallback, admin};
use crate::image::Image;
use crate::spec::Spec;
use crate::spec::key::Key;
use crate::store::runtime_dir::RuntimeDir;
use crate::wire::status::{Details, ImageStatus, WarmState};

const PAUSE: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(30);
/// A log that stays silent for longer looks like a hang.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);

/// Returns the command's status, or `None` if it runs no program and is to be answered directly.
pub fn prepare(spec: &Spec) -> Result<Option<i32>> {
    let blocked = SignalSet::ALL.set_blocked();
    blocked.set_blocked();
    let Some((status, key)) = super::run_and_locate(spec, Fallback::Fail)? else { return Ok(None) };
    // The command is over, so a signal is for this process again.
    blocked.set_blocked();
    let Some(key) = key.filter(|_| status <= 128) else { return Ok(Some(status)) };
    match follow(&key).is_some_and(|details| report(&details)) {
        false if status == 0 => {
            Err(Exit { text: "launcher: no image was saved".into(), status: CANNOT_FORK }.into())
        }
        _ => Ok(Some(status)),
    }
}

fn say(news: &str) {
    failure::note("launcher: %s", &[news.replace(char::is_control, " ").as_bytes()]);
}

/// What the zygote is doing, unless it is done.
fn activity(details: &Details) -> Option<String> {
    let is_saving = |kind| details.images.get(kind) == Some(&ImageStatus::Saving);
    match details.warm.as_ref().map(|warm| (warm.state, &warm.recipe)) {
        _ if is_saving("warm") => Some("saving the warm template".into()),
        Some((WarmState::Building, recipe)) => Some(format!("rehearsing the recipe {recipe}")),
        Some((WarmState::Checking, _)) => Some("checking the warm template against a new JVM".into()),
        _ => is_saving("exact").then(|| "saving the exact template".into()),
    }
}

/// `None` if the zygote ends first.
fn follow(key: &Key) -> Option<Details> {
    let (directory, started) = (RuntimeDir::open().ok()?, Instant::now());
    let mut said = (String::new(), started);
    loop {
        let ask = |foreground| admin::ask_by_name(&directory, &key.name(foreground), PATIENCE)?.details;
        let Some(details) = ask(true).or_else(|| ask(false)) else {
            say("the zygote has ended; its log is in the runtime directory");
            return None;
        };
        let Some(activity) = activity(&details) else { return Some(details) };
        if activity != said.0 || said.1.elapsed() > LONGEST_SILENCE {
            say(&format!("{activity} ({} s)", started.elapsed().as_secs()));
            said = (activity, Instant::now());
        }
        std::thread::sleep(PAUSE);
    }
}

/// Returns whether there is an image.
fn report(details: &Details) -> bool {
    if let Some(reason) = details.warm.as_ref().and_then(|warm| warm.reason.as_ref()) {
        say(&format!("warming is refused: {reason}"));
    }
    for (kind, status) in &details.images {
        say(&match status {
            ImageStatus::Saved { file, bytes } => {
                format!("saved the {kind} template as {file} ({} MiB)", bytes >> 20)
            }
            ImageStatus::Unsaved { reason } => format!("the {kind} template is not saved: {reason}"),
            _ => format!("the image of the {kind} template is up to date"),
        });
    }
    let newest = details.images.values().rev().find_map(|status| match status {
        ImageStatus::Saved { file, .. } => Image::open(Path::new(file)).ok(),
        _ => None,
    });
    if let Some(machine) = newest.map(|image| image.description.machine) {
        say(&machine.sizes_served());
        say(&machine.processors_served());
    }
    details.images.values().any(|status| !matches!(status, ImageStatus::Unsaved { .. }))
}
