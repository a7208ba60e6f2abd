//! Decides whether a warm template can serve a run.

use os::terminal::Terminals;

use super::attempt::Attempt;
use crate::wire::warm::Surroundings;

pub enum Fit {
    Serves,
    /// No rehearsal could serve the run, for this reason.
    Unsuited(String),
    /// Another rehearsal could serve the run, since it differs from this one only in what is named.
    Differs(String),
}

impl Fit {
    pub fn of(attempt: &Attempt, run: &Surroundings) -> Self {
        let (rehearsed, assumptions) = (&attempt.rehearsal.surroundings, &attempt.template.assumptions);
        let recipe = &attempt.rehearsal.recipe;
        if recipe.fixed_options(&run.arguments) != recipe.fixed_options(&rehearsed.arguments) {
            Self::Differs("an option that only a first run applies".into())
        } else if let Some(difference) = assumptions.first_difference(rehearsed, run) {
            Self::Differs(difference)
        } else if assumptions.no_terminal && run.terminals != Terminals::NONE {
            Self::Unsuited("the program would not notice its terminal".into())
        } else if let Some(option) = attempt.required_options.iter().find(|it| !run.arguments.contains(it)) {
            Self::Unsuited(format!("a sample failed its check without {:?}", String::from_utf8_lossy(option)))
        } else if let Some(file) = assumptions.first_unexpected_file(run) {
            Self::Unsuited(format!("the program would not notice {file}"))
        } else {
            Self::Serves
        }
    }
}
