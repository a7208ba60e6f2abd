//! Decides whether a warm template can serve a run.

use super::attempt::Attempt;
use crate::recipe::Recipe;
use crate::wire::status::WarmState;
use crate::wire::warm::Surroundings;

pub enum Fit {
    Serves,
    NotReady,
    /// The run has a file that the rehearsed program found missing and will not look for again.
    WouldOverlook(String),
    /// Another rehearsal could serve the run, since it differs from this one only in what is named.
    Differs(String),
    OtherRecipe,
}

impl Fit {
    pub fn of(attempt: &Attempt, recipe: &Recipe, run: &Surroundings) -> Self {
        let (rehearsed, assumptions) = (&attempt.rehearsal.surroundings, &attempt.template.assumptions);
        if attempt.rehearsal.recipe.text != recipe.text {
            Self::OtherRecipe
        } else if attempt.state() != WarmState::Ready {
            Self::NotReady
        } else if recipe.fixed_options(&run.arguments) != recipe.fixed_options(&rehearsed.arguments) {
            Self::Differs("an option that only a first run applies".into())
        } else if let Some(difference) = assumptions.first_difference(rehearsed, run) {
            Self::Differs(difference)
        } else {
            assumptions.first_unexpected_file(run).map_or(Self::Serves, Self::WouldOverlook)
        }
    }
}
