//! When a daemon's warm template is saved, and when it is restored.

use os::file_stamps::FileStamps;

use super::attempt::Attempt;
use super::builder::Build;
use super::order::{Order, Secrets};
use crate::image::Subject;
use crate::image::shelf::{Kind, Shelf};
use crate::recipe::Recipe;
use crate::spec::Requirements;
use crate::supervisor::daemon::saver::Saver;
use crate::wire::status::ImageStatus;
use crate::wire::warm::Surroundings;

pub struct Images<'a> {
    requirements: &'a Requirements,
    pub saver: Saver,
    /// The last file that was tried, so that a useless one in a cache that cannot be changed is tried only once.
    tried: FileStamps,
}

impl<'a> Images<'a> {
    pub fn new(requirements: &'a Requirements) -> Self {
        Self { requirements, saver: Saver::default(), tried: FileStamps::default() }
    }

    /// Starts to restore the image of one of these recipes, if there is one.
    pub fn restore(&mut self, run: &Surroundings, recipes: &[Recipe]) -> Option<Build> {
        let shelf = Shelf::of(self.requirements, run)
            .ok()
            .filter(|shelf| !self.tried.holds_for(&shelf.path(Kind::Warm)))?;
        let image = shelf.open(Kind::Warm);
        self.tried = FileStamps::default();
        self.tried.add(&shelf.path(Kind::Warm));
        let image = image?;
        let Subject::Warm { rehearsal, .. } = &image.description.subject else { return None };
        let recipe = recipes.iter().find(|recipe| recipe.text == rehearsal.recipe.text)?;
        let attempt = Attempt::restore(&self.requirements.plan, &image)?;
        tracing::info!("restoring the recipe {:?} from its image", recipe.name);
        self.saver.status = Some(ImageStatus::Restored);
        Some(Build {
            order: Order::new(recipe.clone(), run.clone()),
            attempt,
            is_brief: false,
            is_settled: true,
            runs: 0,
        })
    }

    /// A template that was restored and is gone for a reason of its own does not speak against its image.
    pub fn allow_again(&mut self) {
        self.tried = FileStamps::default();
    }

    pub fn is_saved_for(&self, run: &Surroundings) -> bool {
        self.saver.has_image() && Shelf::of(self.requirements, run).is_ok_and(|shelf| shelf.has(Kind::Warm))
    }

    /// The image goes into the cache of `run`.
    pub fn save(&mut self, build: &mut Build, run: &Surroundings) {
        build.is_settled = true;
        let Build { attempt, order, .. } = build;
        match order.secrets {
            Secrets::Withheld => {
                self.saver.start(
                    &attempt.plan,
                    Shelf::of(self.requirements, run),
                    &attempt.template,
                    attempt.subject(),
                );
            }
            _ => self.saver.give_up("its rehearsal needs variables or properties that may be secret".into()),
        }
    }
}
