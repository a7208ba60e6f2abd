//! Lists the recipes, and how each has fared.

use anyhow::Result;
use os::file_stamps::FileStamps;
use serde::Serialize;

use crate::recipe::Source;
use crate::recipe::format::LearningRules;
use crate::recipe::library::{self, Entry};
use crate::spec::settings::cache_path;
use crate::store::runtime_dir::{RuntimeDir, VERDICT};
use crate::store::samples::LearnedSample;
use crate::store::verdict::{TemplateId, Verdict};

#[derive(Serialize)]
pub struct RecipeStatus {
    pub name: String,
    /// `None` for a bundled recipe.
    pub folder: Option<String>,
    pub main_classes: Vec<String>,
    pub samples: usize,
    /// `unchecked`, `passed`, `refused` or `unreadable`.
    pub state: &'static str,
    pub reason: Option<String>,
    /// `on` or `off`, if its tool's real runs become samples.
    pub learning: Option<&'static str>,
    pub learned: Vec<LearnedStatus>,
}

#[derive(Serialize)]
pub struct LearnedStatus {
    pub project: String,
    /// As the user has typed them.
    pub commands: Vec<String>,
    /// Those that it is rehearsed with.
    pub arguments: Vec<String>,
    pub folder: String,
    /// Why it is not rehearsed.
    pub reason: Option<String>,
    /// What it exits with in a scratch copy. Unless that is 0, only a part of the build may be rehearsed.
    pub status: Option<i32>,
}

/// The user's come first, as they do when a recipe is chosen.
pub fn recipes() -> Result<Vec<RecipeStatus>> {
    let directory = RuntimeDir::open()?;
    let mut verdicts: Vec<_> =
        directory.names(VERDICT).iter().filter_map(|name| Verdict::read(&directory, name)).collect();
    verdicts.sort_by_key(|verdict| verdict.time);
    let learned = cache_path().map(|cache| LearnedSample::all(&cache)).unwrap_or_default();
    let users = library::user_folder().map(|folder| library::users(&folder, &mut FileStamps::default()));
    Ok(users
        .into_iter()
        .flatten()
        .chain(library::bundled())
        .map(|entry| describe(entry, &verdicts, &learned))
        .collect())
}

fn describe(entry: Entry, verdicts: &[Verdict], learned: &[LearnedSample]) -> RecipeStatus {
    let latest = |recipe| {
        verdicts
            .iter()
            .rfind(|verdict| verdict.template == TemplateId::of(recipe))
            .map(|verdict| verdict.reason.clone())
    };
    let (state, reason) = match entry.recipe.as_ref().map(latest) {
        Err(error) => ("unreadable", Some(format!("{error:#}"))),
        Ok(None) => ("unchecked", None),
        Ok(Some(None)) => ("passed", None),
        Ok(Some(reason)) => ("refused", reason),
    };
    let description = entry.recipe.map(|recipe| recipe.description).unwrap_or_default();
    let folder = match entry.source {
        Source::User(folder) => Some(folder.to_string_lossy().into_owned()),
        Source::Bundled => None,
    };
    let describe_learned = |learned: &LearnedSample| {
        let rules = description.learn.as_ref()?;
        // An earlier release has not kept what was typed.
        let own = LearningRules { arguments: Vec::new(), ..rules.clone() };
        let typed = Some(learned.commands.clone()).filter(|commands| !commands.is_empty());
        let typed = typed.or_else(|| Some(vec![learned.lesson.sample(&own, false)?.arguments.join(" ")]))?;
        let command = rules.command.as_ref().unwrap_or(&entry.name);
        Some(LearnedStatus {
            commands: typed.iter().map(|arguments| format!("{command} {arguments}")).collect(),
            project: learned.lesson.project.to_string_lossy().into(),
            arguments: learned.lesson.sample(rules, learned.is_offline)?.arguments,
            folder: learned.folder.to_string_lossy().into(),
            reason: learned.refusal.clone(),
            status: learned.status,
        })
    };
    let is_off = os::words::variable("LAUNCHER_LEARN").is_some_and(|value| value == b"0");
    RecipeStatus {
        learning: description.learn.as_ref().map(|_| if is_off { "off" } else { "on" }),
        learned: learned
            .iter()
            .filter(|learned| learned.recipe == entry.name)
            .filter_map(describe_learned)
            .collect(),
        name: entry.name,
        folder,
        samples: description.samples.len(),
        main_classes: description.main_classes,
        state,
        reason,
    }
}
