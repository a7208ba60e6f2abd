//! The recipes that could warm a zygote's program, kept up to date with the user's folder.

use os::file_stamps::FileStamps;
use os::words::{self, Word};

use crate::recipe::{Recipe, library};
use crate::spec::Plan;
use crate::wire::warm::Surroundings;

pub struct Candidates {
    main_class: Option<String>,
    /// `None` until a run has asked.
    listing: Option<Listing>,
}

struct Listing {
    folder: Option<Word>,
    stamps: FileStamps,
    /// The user's come first.
    recipes: Vec<Recipe>,
}

impl Candidates {
    pub fn new(plan: &Plan) -> Self {
        Self { main_class: plan.spec.invocation.main_class(&plan.directory), listing: None }
    }

    pub fn suits(&self, recipe: &Recipe, run: &Surroundings) -> bool {
        self.main_class.as_ref().is_some_and(|main_class| recipe.suits(main_class, &run.arguments))
    }

    pub fn recipe_for(&mut self, run: &Surroundings) -> Option<Recipe> {
        let is_current =
            |known: &Listing| known.folder == run.recipes && known.stamps.first_change().is_none();
        if !self.listing.as_ref().is_some_and(is_current) {
            self.listing = Some(Listing::read(run.recipes.clone(), self.main_class.as_ref()?));
        }
        self.listing.as_ref()?.recipes.iter().find(|recipe| self.suits(recipe, run)).cloned()
    }
}

impl Listing {
    fn read(folder: Option<Word>, main_class: &String) -> Self {
        let mut stamps = FileStamps::default();
        let users = folder.iter().flat_map(|folder| library::users(words::path(folder), &mut stamps));
        let readable = users.chain(library::bundled()).filter_map(|entry| {
            let warn = |_: &_| tracing::warn!("the recipe {:?} is unreadable; see --recipes", entry.name);
            entry.recipe.inspect_err(warn).ok()
        });
        let recipes =
            readable.filter(|recipe| recipe.description.main_classes.contains(main_class)).collect();
        Self { folder, stamps, recipes }
    }
}
