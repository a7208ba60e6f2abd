//! Finds recipes: the user's own, and those that are built into the launcher.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use include_dir::{Dir, include_dir};
use os::file_stamps::FileStamps;
use os::words::Word;

use super::format::{self, Description};
use super::program::{self, Program};
use super::{Recipe, Source};

pub(super) static BUNDLED: Dir = include_dir!("$CARGO_MANIFEST_DIR/../../recipes");

/// A recipe's folder, and the recipe unless it is damaged.
pub struct Entry {
    pub name: String,
    pub source: Source,
    pub recipe: Result<Recipe>,
}

/// The folder that holds this user's recipes.
pub fn user_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let config = variable("XDG_CONFIG_HOME").or_else(|| Some(variable("HOME")?.join(".config")))?;
    Some(config.join("launcher/recipes"))
}

fn entry(name: String, source: Source, text: Result<String>, program: Option<String>) -> Entry {
    let recipe = text.and_then(|text| {
        Ok(Recipe {
            name: name.clone(),
            source: source.clone(),
            description: Description::parse(&text)?,
            text,
            program,
        })
    });
    Entry { name, source, recipe }
}

pub fn bundled() -> impl Iterator<Item = Entry> {
    BUNDLED.dirs().map(|folder| {
        let file = folder.get_file(folder.path().join(format::FILE_NAME));
        let text =
            file.and_then(|file| file.contents_utf8()).map(String::from).context("it has no description");
        entry(folder.path().to_string_lossy().into_owned(), Source::Bundled, text, None)
    })
}

pub fn read_user_recipe(folder: &Path) -> Entry {
    let read = || {
        let bytes = jvm::lists::read_text(&folder.join(format::FILE_NAME), format::LARGEST_FILE)?;
        String::from_utf8(bytes).context("it is not UTF-8")
    };
    let program = jvm::lists::read_text(&folder.join(program::FILE_NAME), format::LARGEST_FILE).ok();
    let name = folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
    entry(
        name,
        Source::User(folder.into()),
        read().with_context(|| format!("cannot read {}", format::FILE_NAME)),
        program.map(|name| String::from_utf8_lossy(&name).trim().to_owned()).filter(|name| !name.is_empty()),
    )
}

/// In the order of their names. `stamps` gets every file that decides the result.
pub fn users(folder: &Path, stamps: &mut FileStamps) -> Vec<Entry> {
    stamps.add_listing(folder);
    let mut folders: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    // Names that start with a dot are drafts.
    folders.retain(|folder| {
        folder.is_dir() && folder.file_name().is_some_and(|name| !name.as_encoded_bytes().starts_with(b"."))
    });
    folders.sort();
    let read = |folder: &PathBuf| {
        [format::FILE_NAME, program::FILE_NAME].iter().for_each(|file| stamps.add(&folder.join(file)));
        read_user_recipe(folder)
    };
    folders.iter().map(read).collect()
}

/// The first recipe that is readable and suits the run.
pub fn first_suiting(
    entries: impl IntoIterator<Item = Entry>,
    program: &Program,
    arguments: &[Word],
) -> Option<Recipe> {
    entries.into_iter().filter_map(|entry| entry.recipe.ok()).find(|recipe| recipe.suits(program, arguments))
}

/// Deletes one of the user's recipes.
pub fn forget(name: &str) -> Result<()> {
    let entries = user_folder().map(|folder| users(&folder, &mut FileStamps::default())).unwrap_or_default();
    let Some(Source::User(folder)) =
        entries.into_iter().find(|entry| entry.name == name).map(|entry| entry.source)
    else {
        ensure!(
            bundled().all(|entry| entry.name != name),
            "the recipe {name:?} is built in, and cannot be deleted"
        );
        bail!("you have no recipe called {name:?}; see launcher --recipes");
    };
    fs::remove_dir_all(&folder).with_context(|| format!("cannot delete {}", folder.display()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_bundled_recipe_is_valid() {
        let errors =
            super::bundled().filter_map(|entry| Some(format!("{}: {:#}", entry.name, entry.recipe.err()?)));
        assert_eq!(errors.collect::<Vec<_>>(), [""; 0]);
    }
}
