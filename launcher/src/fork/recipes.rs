//! `--recipes` and `--forget`.

use std::collections::BTreeSet;

use anyhow::Result;
use engine::RecipeStatus;
use os::failure;

use super::status::{printable, table};

pub fn print_recipes(as_json: bool) -> Result<i32> {
    let recipes = engine::recipes()?;
    failure::print(&match as_json {
        true => serde_json::to_string_pretty(&recipes)? + "\n",
        false => {
            table(&["NAME", "FROM", "SAMPLES", "CHECK"], recipes.iter().map(row))
                + &recipes.iter().map(learning).collect::<String>()
        }
    })
}

fn learning(recipe: &RecipeStatus) -> String {
    let name = printable(&recipe.name);
    let mut text = match recipe.learning {
        None => return String::new(),
        Some("on") => {
            format!("\nThe recipe {name} learns from your builds; LAUNCHER_LEARN=0 turns that off.\n")
        }
        Some(_) => {
            format!("\nThe recipe {name} does not learn from your builds, since LAUNCHER_LEARN is 0.\n")
        }
    };
    if !recipe.learned.is_empty() {
        let rows = recipe.learned.iter().map(|sample| {
            let refusal = match (&sample.reason, sample.status) {
                (Some(reason), _) => format!(" (left out: {reason})"),
                (None, Some(status @ 1..)) => format!(" (in part: a copy of the build exits with {status})"),
                (None, _) => String::new(),
            };
            vec![printable(&sample.project), printable(&(sample.commands.join("; ") + &refusal))]
        });
        // One command can teach several samples.
        text += &table(&["LEARNED FROM", "COMMAND"], rows.collect::<BTreeSet<_>>().into_iter());
    }
    text
}

fn row(recipe: &RecipeStatus) -> Vec<String> {
    let reason = recipe.reason.as_ref().map(|reason| format!(": {}", printable(reason))).unwrap_or_default();
    let origin = if recipe.folder.is_some() { "user" } else { "bundled" };
    vec![
        printable(&recipe.name),
        origin.into(),
        recipe.samples.to_string(),
        format!("{}{reason}", recipe.state),
    ]
}

pub fn forget(name: &str) -> Result<i32> {
    engine::forget(name).map(|()| 0)
}
