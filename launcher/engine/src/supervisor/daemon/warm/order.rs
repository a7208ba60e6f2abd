//! What a warm template is to be built from, and what to try next if that fails.

use std::path::Path;

use os::words;

use crate::recipe::Recipe;
use crate::recipe::format::{LearningRules, Sample};
use crate::recipe::lesson::Lesson;
use crate::spec::{Plan, Rehearsal, secrets, settings};
use crate::wire::warm::Surroundings;

/// Whether a rehearsal gets the variables and properties that may be secret.
#[derive(Clone, Copy, PartialEq)]
pub enum Secrets {
    Withheld,
    /// The rehearsal failed without them.
    Tried,
    /// The JDK keeps one of them.
    Needed,
}

#[derive(Clone)]
pub struct Order {
    /// Without any learned sample.
    pub recipe: Recipe,
    /// The run that asked for it.
    pub run: Surroundings,
    /// Whether it is for `--prepare`, which has no use for a brief rehearsal.
    pub is_awaited: bool,
    pub secrets: Secrets,
    /// The indexes of the samples on which earlier attempts failed.
    pub left_out: Vec<u32>,
    pub most_rounds: u32,
}

impl Order {
    pub fn new(recipe: Recipe, run: Surroundings) -> Self {
        let most_rounds = Rehearsal::most_rounds_of(&recipe);
        Self { recipe, run, is_awaited: false, secrets: Secrets::Withheld, left_out: Vec::new(), most_rounds }
    }

    /// The cache and the recipe's rules, if the run may teach samples and be served with them.
    pub fn learning(&self) -> Option<(&Path, &LearningRules)> {
        let cache = self.run.cache.as_ref().filter(|_| self.run.allows_learning())?;
        Some((words::path(cache), self.recipe.description.learn.as_ref()?))
    }

    /// What the run teaches.
    pub fn lessons(&self) -> Vec<Lesson> {
        let Some((_, rules)) = self.learning() else { return Vec::new() };
        let arguments = &self.run.arguments[self.recipe.description.wrapper_arguments.len()..];
        Lesson::all_of(rules, arguments, words::path(&self.run.directory))
    }

    /// The run's arguments, as they may be shown for one of its lessons.
    pub fn as_typed(&self, lesson: &Lesson) -> Option<String> {
        Some(lesson.as_typed(
            self.learning()?.1,
            &self.run.arguments[self.recipe.description.wrapper_arguments.len()..],
        ))
    }

    pub fn yields(&self) -> bool {
        settings::yields() && !self.is_awaited
    }

    pub fn rehearsal(&self, plan: &Plan, learned: Vec<Sample>, scratch: &Path) -> Rehearsal {
        let surroundings = match self.secrets {
            Secrets::Withheld => secrets::withhold(&self.run, &self.recipe, &plan.spec.key_variables),
            Secrets::Tried | Secrets::Needed => self.run.clone(),
        };
        let mut recipe = self.recipe.clone();
        recipe.description.samples.extend(learned);
        let (left_out, yields) = (self.left_out.clone(), self.yields());
        Rehearsal { left_out, yields, ..Rehearsal::new(recipe, surroundings, scratch) }
    }

    /// What may still work after this has failed, with one of the recipe's samples to `blame` or without.
    pub fn after_failure(mut self, blame: Option<u32>) -> Option<Self> {
        if self.secrets == Secrets::Withheld {
            tracing::info!("trying again with all variables and properties");
            return Some(Self { secrets: Secrets::Tried, ..self });
        }
        self.left_out.push(blame?);
        let mut samples = (0..).zip(&self.recipe.description.samples);
        samples.find(|(index, sample)| !self.left_out.contains(index) && !sample.held_out)?;
        tracing::info!("the rehearsal leaves out sample {}, which failed", blame? + 1);
        let secrets = if self.secrets == Secrets::Tried { Secrets::Withheld } else { self.secrets };
        Some(Self { secrets, ..self })
    }
}
