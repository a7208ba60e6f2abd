//! Remembers which of a zygote's recipes have passed their check, and which were refused.

use os::file_stamps::FileStamps;

use crate::recipe::Recipe;
use crate::spec::key::Key;
use crate::store::runtime_dir::RuntimeDir;
use crate::store::verdict::{TemplateId, Verdict};

pub struct Refusals<'a> {
    directory: &'a RuntimeDir,
    key: &'a Key,
    /// They are also kept here, in case the runtime directory could not take them.
    own: Vec<Verdict>,
}

impl<'a> Refusals<'a> {
    pub fn new(directory: &'a RuntimeDir, key: &'a Key) -> Self {
        Self { directory, key, own: Vec::new() }
    }

    /// Why the recipe is refused, if it still is.
    pub fn of(&self, recipe: &Recipe) -> Option<String> {
        let template = TemplateId::of(recipe);
        match self.own.iter().find(|verdict| verdict.refuses(template, self.key)) {
            Some(verdict) => verdict.reason.clone(),
            None => Verdict::recall_refusal(self.directory, template, self.key)?.reason,
        }
    }

    /// The first of these that is not refused.
    pub fn best<'r>(&self, recipes: &'r [Recipe]) -> Option<&'r Recipe> {
        recipes.iter().find(|recipe| self.of(recipe).is_none())
    }

    pub fn note_pass(&self, recipe: &Recipe) {
        tracing::info!("the recipe {:?} has passed its check", recipe.name);
        Verdict::pass(TemplateId::of(recipe), self.key).write(self.directory, self.key);
    }

    /// The refusal holds until one of the `inputs` changes.
    pub fn refuse(&mut self, recipe: &Recipe, mut inputs: FileStamps, reason: String) {
        // The reason may quote the environment, which stays out of the log.
        tracing::info!("the recipe {:?} is refused; see --recipes", recipe.name);
        inputs.forget_changed();
        let verdict = Verdict::refusal(TemplateId::of(recipe), self.key, inputs, reason);
        verdict.write(self.directory, self.key);
        self.own.retain(|earlier| earlier.template != verdict.template);
        self.own.push(verdict);
    }
}
