//! Carries out what a warm template's [`Life`](super::life::Life) decides, and tells it how each rehearsal has ended.

use std::rc::Rc;

use anyhow::{Context, Result};

use super::Warm;
use super::attempt::Attempt;
use super::life::{Action, Event, Length, Service, Work};
use super::order::{Order, Secrets};
use crate::image::Subject;
use crate::image::shelf::Kind;
use crate::recipe::scratch::Scratch;
use crate::supervisor::daemon::runs::Runs;
use crate::supervisor::daemon::succession::Member;
use crate::supervisor::template_handle::{Failure, TemplateHandle};

/// This many rounds give most tools half of their final speed.
const BRIEF_ROUNDS: u32 = 5;

/// An attempt, and what it was made from.
pub struct Build {
    pub order: Order,
    pub attempt: Attempt,
    pub runs: u64,
    /// Where it is rehearsed, and where the files of its learned samples are. It comes after the processes that use it.
    _scratch: Vec<Rc<Scratch>>,
}

impl Member for Build {
    fn template(&self) -> &TemplateHandle {
        &self.attempt.template
    }

    fn template_mut(&mut self) -> &mut TemplateHandle {
        &mut self.attempt.template
    }
}

impl Warm<'_> {
    /// The only place where the templates' life moves on. What it has ended is killed.
    pub(super) fn handle(&mut self, event: Event) {
        let action;
        (self.life, action) = self.life.decide(event);
        self.succession.serving.take_if(|_| self.life.service == Service::None);
        self.succession.next.take_if(|_| !matches!(self.life.work, Work::Rehearsing(_)));
        match action {
            Some(Action::OrderForRun) => {
                self.order = self.order_for_run();
                self.order.iter().for_each(|it| tracing::info!("rehearsing the recipe {:?}", it.recipe.name));
            }
            Some(Action::OrderAgain) => {
                self.order = self.succession.serving.as_ref().map(|it| it.order.clone())
            }
            Some(Action::Start(length)) => match self.start(length) {
                Ok(build) => self.succession.next = Some(build),
                Err(error) => {
                    tracing::warn!("cannot rehearse: {error:#}");
                    self.handle(Event::RehearsalLost);
                }
            },
            Some(Action::Save) => self.save(),
            None => {}
        }
        self.order.take_if(|_| !self.life.work.is_ordered());
    }

    /// `None` if the latest run may start no rehearsal, or all of its recipes are refused.
    pub(super) fn order_for_run(&self) -> Option<Order> {
        let asked = self.last_asked.as_ref().filter(|asked| asked.may_rehearse)?;
        Some(asked.order(self.refusals.best(&asked.recipes)?))
    }

    /// Starts to restore the image of one of the latest run's recipes, if there is one.
    pub(super) fn restore(&mut self) -> Option<()> {
        let asked = self.last_asked.as_ref()?;
        let image = self.succession.open_image(&asked.run, Kind::Warm)?;
        let Subject::Warm { rehearsal, .. } = &image.description.subject else { return None };
        let recipe = asked.recipes.iter().find(|recipe| recipe.text == rehearsal.recipe.text)?;
        let attempt = Attempt::restore(self.plan, &image)?;
        let build = Build { order: asked.order(recipe), attempt, runs: 0, _scratch: Vec::new() };
        tracing::info!("restoring the recipe {:?} from its image", recipe.name);
        let lacks_samples = asked.may_rehearse && self.lacks_samples(&build);
        self.succession.serve(build);
        self.has_new_template = true;
        self.handle(Event::Restored { lacks_samples });
        Some(())
    }

    fn start(&mut self, length: Length) -> Result<Build> {
        let order = self.order.clone().context("nothing is ordered")?;
        let own = Scratch::create(&self.directory.root())?;
        let (samples, mut scratch) = self.learner.samples(&order);
        let mut rehearsal = order.rehearsal(self.plan, samples, &own.root);
        if length == Length::Brief {
            rehearsal.most_rounds = BRIEF_ROUNDS;
        }
        scratch.push(own.into());
        Ok(Build { attempt: Attempt::start(self.plan, rehearsal)?, order, runs: 0, _scratch: scratch })
    }

    fn save(&mut self) {
        let Some((build, asked)) = self.succession.serving.as_ref().zip(self.last_asked.as_ref()) else {
            return;
        };
        if build.order.secrets != Secrets::Withheld {
            let reason = "its rehearsal needs variables or properties that may be secret";
            return self.succession.saver.give_up(reason.into());
        }
        let (plan, subject) = (build.attempt.plan.clone(), build.attempt.subject());
        self.succession.save(&plan, &asked.run, subject);
    }

    fn lacks_samples(&self, build: &Build) -> bool {
        self.learner.ids(&build.order).iter().any(|&id| build.attempt.learned_samples().all(|own| own != id))
    }

    /// Moves the rehearsal and the learner on. Returns whether another template serves now.
    pub(super) fn build(&mut self, runs: &mut Runs, has_waiting: bool) -> bool {
        let mut is_replaced = false;
        if let Some(mut build) = self.succession.next.take() {
            match build.attempt.on_turn(runs) {
                Ok(()) if build.attempt.has_passed() => is_replaced = self.on_pass(build),
                Ok(()) => self.succession.next = Some(build),
                Err(failure) => {
                    let event = self.on_failure(build, &failure);
                    self.handle(event);
                }
            }
        }
        match &self.order {
            _ if self.learner.is_busy() => {}
            Some(order) if self.life.work == Work::Due => self.learner.take_again(order),
            Some(_) => {}
            None => self.learner.drop_files(),
        }
        if !has_waiting {
            self.learner.start_next(self.directory, runs);
        }
        self.handle(Event::Turn {
            is_learning: self.learner.is_busy(),
            is_quiet: runs.is_empty() && !has_waiting,
            is_awaited: self.order.as_ref().is_some_and(|order| order.is_awaited),
            can_be_brief: self.order.as_ref().is_some_and(|order| order.most_rounds > BRIEF_ROUNDS),
        });
        is_replaced
    }

    /// Returns whether its template serves.
    fn on_pass(&mut self, build: Build) -> bool {
        let Build { order, attempt, .. } = &build;
        if let Some(kept) =
            attempt.template.assumptions.first_difference(&attempt.rehearsal.surroundings, &order.run)
        {
            tracing::info!("trying again with all variables and properties, since the JDK keeps {kept}");
            self.order = Some(Order { secrets: Secrets::Needed, ..build.order });
            self.handle(Event::Retry);
            return false;
        }
        self.refusals.note_pass(&order.recipe);
        let lacks_samples = self.lacks_samples(&build);
        self.succession.next = Some(Build { _scratch: Vec::new(), ..build });
        self.succession.promote();
        self.has_new_template = true;
        self.handle(Event::Passed { lacks_samples });
        true
    }

    fn on_failure(&mut self, Build { order, mut attempt, .. }: Build, failure: &Failure) -> Event {
        let blame = attempt.template.sample;
        // A failure that no sample is to blame for is most likely due to the one that was learned last.
        let learned =
            blame.map_or(attempt.learned_samples().next_back(), |index| attempt.learned_sample(index));
        let retry = match (failure, learned) {
            (Failure::Lost(reason), _) => {
                tracing::info!("the warm template was lost: {reason}");
                return Event::RehearsalLost;
            }
            _ if attempt.template.may_have_failed_by_pause() => {
                tracing::info!("the rehearsal has failed while the machine was busy");
                return Event::RehearsalLost;
            }
            (Failure::Refused(reason), Some(sample)) => {
                tracing::info!("a learned sample is refused; see --recipes");
                if self.learner.refuse(sample, &order.run, reason).is_err() {
                    return Event::RehearsalLost;
                }
                let lacks_samples = self.succession.serving.as_ref().is_some_and(|it| self.lacks_samples(it));
                return Event::SampleRefused { lacks_samples };
            }
            (Failure::Refused(_), None) => order.clone().after_failure(blame),
            (Failure::Boot(..), _) => None,
        };
        if retry.is_some() {
            self.order = retry;
            return Event::Retry;
        }
        self.refusals.refuse(
            &order.recipe,
            std::mem::take(&mut attempt.template.inputs),
            failure.to_string(),
        );
        let is_serving =
            self.succession.serving.as_ref().is_some_and(|it| it.order.recipe.text == order.recipe.text);
        let has_other_recipe =
            self.order_for_run().is_some_and(|other| other.recipe.text != order.recipe.text);
        Event::RecipeRefused { is_serving, has_other_recipe }
    }
}
