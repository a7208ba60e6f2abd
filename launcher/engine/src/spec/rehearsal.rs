//! The description of a warm template's rehearsal.

use std::path::{Path, PathBuf};

use anyhow::Result;
use os::words::{self, Word};

use crate::recipe::format::Sample;
use crate::recipe::{self, Recipe, copies, hollowing};
use crate::wire::warm::Surroundings;

#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Rehearsal {
    pub recipe: Recipe,
    /// Those of a real run. Samples take its environment, its properties and its wrapper's arguments.
    pub surroundings: Surroundings,
    #[borsh(serialize_with = "os::words::write_path", deserialize_with = "os::words::read_path")]
    pub scratch: PathBuf,
    pub most_rounds: u32,
    /// Whether it pauses while the user's own work needs the processors.
    pub yields: bool,
    /// The indexes of the samples on which earlier attempts failed.
    pub left_out: Vec<u32>,
}

impl Rehearsal {
    pub fn new(recipe: Recipe, surroundings: Surroundings, scratch: &Path) -> Self {
        Self {
            most_rounds: Self::most_rounds_of(&recipe),
            recipe,
            surroundings,
            scratch: scratch.into(),
            yields: false,
            left_out: Vec::new(),
        }
    }

    pub fn most_rounds_of(recipe: &Recipe) -> u32 {
        super::settings::number("LAUNCHER_MAX_ROUNDS", 1000)
            .min(recipe.description.rounds.unwrap_or(u32::MAX))
    }

    /// Each with its index in the recipe.
    pub fn samples(&self) -> impl DoubleEndedIterator<Item = (u32, &Sample)> {
        let samples = self.recipe.description.samples.iter().enumerate();
        samples
            .map(|(index, sample)| (index as u32, sample))
            .filter(|(index, _)| !self.left_out.contains(index))
    }

    /// Whether all that it runs has come with the launcher. A learned sample runs a project's plug-ins.
    pub fn is_trusted(&self) -> bool {
        self.recipe.is_bundled()
            && self.recipe.description.samples.iter().all(|sample| sample.learned.is_none())
    }

    /// Makes `directory` a new copy of the sample's files.
    pub fn lay_out(&self, sample: &Sample, directory: &Path) -> Result<()> {
        hollowing::announce(&self.scratch, sample)?;
        copies::fill(directory, &self.recipe, sample)
    }

    pub fn arguments(&self, sample: &Sample, directory: &Path) -> Vec<Word> {
        self.recipe.arguments(sample, &self.surroundings.arguments, directory)
    }

    /// The properties of a sample that runs in `directory`, each as `name=value`.
    pub fn properties(&self, sample: &Sample, directory: &Path) -> Vec<Word> {
        let real = self.surroundings.properties().map(|(name, value)| {
            [name, b"=", if value == self.surroundings.directory { words::of(directory) } else { value }]
                .concat()
        });
        let own = sample
            .properties
            .iter()
            .map(|(name, value)| [name.as_bytes(), b"=", &recipe::expand(value, directory)].concat());
        real.chain(own).collect()
    }

    /// Whether samples see another value of this property than the real run does.
    pub fn replaces_property(&self, wanted: &str) -> bool {
        let is_directory =
            |(name, value): (&[u8], &[u8])| name == wanted.as_bytes() && value == self.surroundings.directory;
        self.surroundings.properties().any(is_directory)
            || self.recipe.description.samples.iter().any(|sample| sample.properties.contains_key(wanted))
    }

    /// The real run's environment, as a shell would pass it on from `directory`.
    pub fn environment(&self, directory: &Path) -> Vec<Word> {
        let mut environment = self.surroundings.environment.clone();
        // A JVM that a sample starts must not try to reach a zygote from inside the confinement.
        environment.retain(|entry| !entry.starts_with(b"PWD=") && !entry.starts_with(b"LAUNCHER_"));
        environment.push([b"PWD=", words::of(directory)].concat());
        environment
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recipe::format::LearnedFrom;
    use crate::recipe::library;

    #[test]
    fn a_bundled_recipe_needs_landlock_once_it_has_a_learned_sample() {
        let maven = library::bundled().find(|entry| entry.name == "maven").unwrap().recipe.unwrap();
        let mut rehearsal = Rehearsal::new(maven, Surroundings::default(), Path::new("/"));
        assert!(rehearsal.is_trusted());
        let learned = Some(LearnedFrom { id: 1, files: Word::new(), runs_no_class: false });
        rehearsal.recipe.description.samples.push(Sample { learned, ..Sample::default() });
        assert!(!rehearsal.is_trusted());
    }
}
