//! The recipes that could warm a zygote's program, kept up to date with the user's folder.

use os::file_stamps::FileStamps;
use os::words::{self, Word};

use crate::recipe::program::Program;
use crate::recipe::{Recipe, known_builds, library};
use crate::spec::Plan;
use crate::wire::warm::Surroundings;

pub struct Candidates<'a> {
    plan: &'a Plan,
    /// It takes reading jars, so it waits until a recipe has its main class.
    program: Option<Program>,
    /// `None` until a run has asked.
    listing: Option<Listing>,
}

struct Listing {
    folder: Option<Word>,
    stamps: FileStamps,
    /// The user's come first.
    recipes: Vec<Recipe>,
    is_known_build: bool,
}

impl<'a> Candidates<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, program: None, listing: None }
    }

    /// Those that may warm the run, best first, and whether the JVMs that it starts are to be forked too.
    pub fn for_run(&mut self, run: &Surroundings) -> (Vec<Recipe>, bool) {
        let suiting = self.suiting(run);
        let forks_java = suiting.iter().any(|recipe| recipe.description.forks_java)
            || self.listing.as_ref().is_some_and(|listing| listing.is_known_build);
        // An agent would miss the code that a rehearsal has run.
        (if run.per_run.agents.is_empty() { suiting } else { Vec::new() }, forks_java)
    }

    fn suiting(&mut self, run: &Surroundings) -> Vec<Recipe> {
        // A build's JVMs run the user's own code, whatever their main class is.
        if self.plan.spec.is_child {
            return Vec::new();
        }
        self.refresh(run);
        let suits =
            |recipe: &&Recipe| self.program.as_ref().is_some_and(|it| recipe.suits(it, &run.arguments));
        self.listing.iter().flat_map(|listing| &listing.recipes).filter(suits).cloned().collect()
    }

    fn refresh(&mut self, run: &Surroundings) {
        let is_current =
            |known: &Listing| known.folder == run.recipes && known.stamps.first_change().is_none();
        if !self.listing.as_ref().is_some_and(is_current) {
            let Some(main_class) = self.plan.spec.invocation.main_class(&self.plan.directory) else { return };
            let listing = self.listing.insert(Listing::read(run.recipes.clone(), &main_class));
            self.program = listing.recipes.first().and_then(|_| self.plan.program());
        }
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
        let mut recipes: Vec<Recipe> =
            readable.filter(|recipe| recipe.description.main_classes.contains(main_class)).collect();
        if let Some(bundled) =
            recipes.iter().find(|recipe| recipe.is_bundled()).map(|it| it.description.clone())
        {
            recipes.iter_mut().for_each(|recipe| recipe.description.inherit(&bundled));
        }
        Self { folder, stamps, recipes, is_known_build: known_builds::find(main_class).is_some() }
    }
}
