//! Recipes: sample runs with which a template can warm a program up.

pub mod copies;
pub mod format;
pub mod hollowing;
pub mod known_agents;
pub mod known_builds;
pub mod lesson;
pub mod library;
pub mod program;
pub mod sampler;
pub mod scratch;
pub mod view;

use std::path::{Path, PathBuf};

use format::{Description, Sample};
use os::words::{self, Word};
use program::Program;

/// Stands for the scratch directory in a sample's arguments and properties.
pub const DIRECTORY_MARK: &str = "{dir}";

#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub enum Source {
    Bundled,
    /// The recipe's folder.
    User(
        #[borsh(serialize_with = "os::words::write_path", deserialize_with = "os::words::read_path")] PathBuf,
    ),
}

#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Recipe {
    pub name: String,
    pub source: Source,
    /// The text of `recipe.toml`.
    pub text: String,
    pub description: Description,
    /// If it was trained, which of the programs with its main class it is for.
    pub program: Option<String>,
}

impl Recipe {
    /// What users call its tool.
    pub fn command(&self) -> &str {
        self.description.learn.as_ref().and_then(|rules| rules.command.as_deref()).unwrap_or(&self.name)
    }

    pub fn is_bundled(&self) -> bool {
        matches!(self.source, Source::Bundled)
    }

    pub fn suits(&self, program: &Program, arguments: &[Word]) -> bool {
        let pattern = &self.description.wrapper_arguments;
        let matches = |(wanted, given): (&String, &Word)| wanted == "*" || wanted.as_bytes() == given;
        self.description.main_classes.contains(&program.main_class)
            && self.program.as_ref().is_none_or(|own| Some(own) == program.name.as_ref())
            && arguments.len() >= pattern.len()
            && pattern.iter().zip(arguments).all(matches)
    }

    /// Recipes that differ in this are for different tools behind one main class, and neither replaces the other.
    pub fn shares_wrapper_with(&self, other: &Self) -> bool {
        self.description.wrapper_arguments == other.description.wrapper_arguments
    }

    /// The first of the recipe's `exact_arguments` that a run has.
    pub fn exact_argument(&self, arguments: &[Word]) -> Option<&String> {
        let given = arguments.get(self.description.wrapper_arguments.len()..)?;
        let is_given = |start: &&String| given.iter().any(|argument| argument.starts_with(start.as_bytes()));
        self.description.exact_arguments.iter().find(is_given)
    }

    /// Those of the recipe's `fixed_options` that a run has.
    pub fn fixed_options(&self, arguments: &[Word]) -> Vec<Word> {
        let options = self.description.fixed_options.iter().map(|option| Word::from(option.as_str()));
        options.filter(|option| arguments.contains(option)).collect()
    }

    /// The arguments of a sample that runs in `directory`. The wrapper's and the fixed options are a real run's.
    pub fn arguments(&self, sample: &Sample, real: &[Word], directory: &Path) -> Vec<Word> {
        let wrappers = real.iter().take(self.description.wrapper_arguments.len()).cloned();
        let own =
            sample.arguments.iter().filter(|argument| !self.description.fixed_options.contains(argument));
        wrappers
            .chain(self.fixed_options(real))
            .chain(own.map(|argument| expand(argument, directory)))
            .collect()
    }
}

pub fn expand(text: &str, directory: &Path) -> Word {
    text.split(DIRECTORY_MARK).map(str::as_bytes).collect::<Vec<_>>().join(words::of(directory))
}
