//! Says which of a build's plug-ins were warm, and why the others were not.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::Path;

use serde::Serialize;

use super::Advice;
use crate::recipe::Recipe;
use crate::spec::secrets;
use crate::spec::settings::cache_path;
use crate::store::journal::{BuildRecord, RunRecord, Served};
use crate::store::samples::{self, LearnedSample};
use crate::wire::warm::UsedLoader;

#[derive(Serialize)]
pub struct PlugIns {
    pub warm: BTreeSet<String>,
    pub cold: BTreeSet<String>,
    /// Why those are cold. If the run was not rehearsed, all are, and none is listed.
    pub why: Option<Advice>,
}

/// The name of the jar without its version, if it has the file that makes it a plug-in.
fn plug_in_name(jar: &Path, marker: &str) -> Option<String> {
    let mut is_plug_in = false;
    let visit = |entry: &jvm::jar::Entry| {
        is_plug_in = entry.name == marker.as_bytes();
        Ok(!is_plug_in)
    };
    jvm::jar::visit_entries(File::open(jar).ok()?, visit).ok()?;
    let name = jar.file_stem()?.to_string_lossy();
    let parts = name.split('-').enumerate();
    let before_version =
        parts.take_while(|(at, part)| *at == 0 || !part.starts_with(|it: char| it.is_ascii_digit()));
    is_plug_in.then(|| before_version.map(|(_, part)| part).collect::<Vec<_>>().join("-"))
}

impl PlugIns {
    pub(super) fn of(run: &RunRecord, recipes: &[Recipe], is_busy: bool) -> Option<Self> {
        let build = run.build.as_ref()?;
        let rules = recipes.iter().find(|recipe| recipe.name == build.recipe)?.description.learn.as_ref()?;
        let marker = rules.plug_in_file.as_deref()?;
        let named = |is_wanted: fn(&UsedLoader) -> bool| -> BTreeSet<_> {
            let loaders = build.loaders.iter().filter(|loader| is_wanted(loader));
            loaders.filter_map(|loader| plug_in_name(Path::new(&loader.first_jar), marker)).collect()
        };
        let (cold, mut warm) = (named(|it| !it.has_twin), named(|it| it.has_twin));
        warm.retain(|name| !cold.contains(name));
        let is_all_warm = cold.is_empty() && run.served == Served::Rehearsed;
        let reason = || match !cold.is_empty() && named(|it| it.was_dropped) == cold {
            true => {
                "their class loaders cannot be kept, since they generate classes or load the project's".into()
            }
            false => why_cold(build, run, is_busy),
        };
        let why = (!is_all_warm).then(|| Advice::on(&reason(), Served::CompiledAhead));
        Some(Self { warm, cold, why })
    }
}

fn why_cold(build: &BuildRecord, run: &RunRecord, is_busy: bool) -> String {
    if let Some(obstacle) = &build.obstacle {
        return obstacle.clone();
    }
    let known = cache_path().map(|cache| LearnedSample::all(&cache)).unwrap_or_default();
    let mut is_newly_learned = false;
    for lesson in &build.lessons {
        let mut covering: Vec<_> = known.iter().filter(|learned| learned.lesson.covers(lesson)).collect();
        covering.sort_by_key(|learned| learned.is_sound());
        match covering.pop() {
            Some(LearnedSample { refusal: Some(reason), .. }) => {
                let reason = secrets::redacted(reason, &os::libc_state::environment(), &[]);
                return format!("this build cannot be repeated in a sandbox: {reason}");
            }
            Some(LearnedSample { status: Some(status @ 1..), .. }) => {
                return format!(
                    "a copy of this build exits with {status}, so only the steps before that are learned"
                );
            }
            Some(learned) if learned.has_project_changed() => {
                return "the project has changed since it was learned".into();
            }
            Some(learned) => is_newly_learned |= learned.age() < run.started.age(),
            None if !samples::has_room_for(lesson, &known) => {
                return "too many other builds are in use".into();
            }
            None => return "this command has not been learned yet".into(),
        }
    }
    match () {
        _ if build.lessons.is_empty() => "this command names no goal that is safe to repeat",
        _ if is_busy => "this command has not been learned yet",
        _ if is_newly_learned || run.served != Served::Rehearsed => {
            "the build was learned, but this run did not gain from it"
        }
        _ => "they do not run when the build is repeated, or this run has other extensions",
    }
    .into()
}
