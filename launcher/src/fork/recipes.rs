//! `--recipes` and `--forget`.

use anyhow::Result;
use engine::RecipeStatus;
use os::failure;

use super::status::{printable, table};

pub fn print_recipes(as_json: bool) -> Result<i32> {
    let recipes = engine::recipes()?;
    failure::print(&match as_json {
        true => serde_json::to_string_pretty(&recipes)? + "\n",
        false => table(&["NAME", "FROM", "SAMPLES", "CHECK"], recipes.iter().map(row)),
    })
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
