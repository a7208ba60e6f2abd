//! The life of a daemon's warm template: when one is built, replaced and saved. This is all of that policy, as a
//! function of events. It touches no process and no file.

/// A template that is outdated before it has served this many runs was not worth its rehearsal.
const FEWEST_RUNS: u64 = 3;

/// The template that serves runs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Service {
    #[default]
    None,
    /// It serves only until a longer rehearsal is over.
    Brief,
    Unsaved,
    /// Saving it has been tried.
    Settled,
    Restored,
}

/// The building of its successor.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Work {
    #[default]
    Idle,
    /// A rehearsal is ordered. It waits for the learner, whose sample would only make it start again.
    Due,
    /// The rehearsal or its check is under way.
    Rehearsing(Length),
    /// The last one was lost, as on a busy machine. Later runs order it again.
    Postponed,
}

impl Work {
    pub fn is_ordered(self) -> bool {
        matches!(self, Self::Due | Self::Rehearsing(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    Brief,
    Full,
}

/// Makes rehearsals rarer when they do not pay.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Backoff {
    /// How many runs in a row have found no template for them, and none on its way.
    misses: u32,
    /// How often a template was built again because runs differed from its rehearsal. Each time, twice as many must
    /// differ first. So a variable that never stays the same costs only a few rehearsals.
    rebuilds: u32,
    /// How many templates in a row were outdated too soon, or were lost before they served.
    wasted: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Life {
    pub service: Service,
    pub work: Work,
    backoff: Backoff,
}

#[derive(Clone, Copy, Debug)]
pub enum Event {
    /// A run has a recipe that is not refused.
    Run {
        /// Whether another rehearsal could serve it, and the present one cannot.
        differs: bool,
        /// Whether its recipe is an edited or a better one than the latest that was ordered.
        has_new_recipe: bool,
        may_rehearse: bool,
        prepares: bool,
    },
    /// `--prepare` has found no image in its cache.
    ImageMissing,
    Restored {
        lacks_samples: bool,
    },
    /// The template could not be restored.
    ImageFailed {
        can_rehearse: bool,
    },
    TemplateLost,
    /// One of its files has changed. If `is_awaited`, `--prepare` waits for a new one.
    Outdated {
        runs: u64,
        is_awaited: bool,
    },
    SamplesChanged,
    /// The daemon has nothing more urgent to do.
    Turn {
        is_learning: bool,
        is_quiet: bool,
        is_awaited: bool,
        can_be_brief: bool,
    },
    Passed {
        lacks_samples: bool,
    },
    /// The rehearsal has failed, and its order was changed so that it may work.
    Retry,
    SampleRefused {
        lacks_samples: bool,
    },
    RecipeRefused {
        is_serving: bool,
        has_other_recipe: bool,
    },
    /// The rehearsal has ended for a reason that says nothing about its recipe.
    RehearsalLost,
    Discarded,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// Orders a rehearsal of the best recipe for the latest run.
    OrderForRun,
    /// Orders the rehearsal that the serving template has had, with the samples that there are now.
    OrderAgain,
    Start(Length),
    Save,
}

impl Life {
    /// A template whose [`Service`] or [`Work`] has ended is to be killed, and one that has passed is to serve.
    pub fn decide(mut self, event: Event) -> (Self, Option<Action>) {
        let order = match event {
            Event::Run { differs, has_new_recipe, may_rehearse, prepares } => self
                .is_worth_ordering(differs, has_new_recipe, may_rehearse, prepares)
                .then_some(Action::OrderForRun),
            Event::ImageMissing => {
                // An image is made only of a template that was rehearsed here.
                self.service = match self.service {
                    Service::Restored => Service::None,
                    Service::Settled => Service::Unsaved,
                    other => other,
                };
                None
            }
            Event::Restored { lacks_samples } => {
                (self.service, self.work) = (Service::Restored, Work::Idle);
                lacks_samples.then_some(Action::OrderAgain)
            }
            Event::ImageFailed { can_rehearse } => {
                self.service = Service::None;
                can_rehearse.then_some(Action::OrderForRun)
            }
            Event::TemplateLost => {
                self.service = Service::None;
                None
            }
            Event::Outdated { runs, is_awaited } => {
                let wasted = if runs < FEWEST_RUNS { self.backoff.wasted + 1 } else { 0 };
                (self.service, self.backoff) = (Service::None, Backoff { misses: 0, wasted, ..self.backoff });
                is_awaited.then_some(Action::OrderForRun)
            }
            Event::SamplesChanged => match self.work {
                Work::Idle | Work::Postponed => (self.service != Service::None).then_some(Action::OrderAgain),
                Work::Rehearsing(Length::Full) => return (Self { work: Work::Due, ..self }, None),
                // A long rehearsal is still to come.
                Work::Due | Work::Rehearsing(Length::Brief) => None,
            },
            Event::Turn { is_learning, is_quiet, is_awaited, can_be_brief } => {
                return self.on_turn(is_learning, is_quiet, is_awaited, can_be_brief);
            }
            Event::Passed { lacks_samples } => {
                let is_brief = self.work == Work::Rehearsing(Length::Brief);
                self.service = if is_brief { Service::Brief } else { Service::Unsaved };
                self.work = Work::Idle;
                (is_brief || lacks_samples).then_some(Action::OrderAgain)
            }
            Event::Retry => return (Self { work: Work::Due, ..self }, None),
            Event::SampleRefused { lacks_samples } => {
                let is_needed = lacks_samples || matches!(self.service, Service::None | Service::Brief);
                return (Self { work: if is_needed { Work::Due } else { Work::Idle }, ..self }, None);
            }
            Event::RecipeRefused { is_serving, has_other_recipe } => {
                self.work = Work::Idle;
                if is_serving {
                    self.service = Service::None;
                }
                // When one of the user's recipes is refused, the bundled one takes its place.
                (has_other_recipe && self.service == Service::None).then_some(Action::OrderForRun)
            }
            Event::RehearsalLost => {
                // It may have lacked memory, so the next try waits longer.
                (self.work, self.backoff.wasted) = (Work::Postponed, self.backoff.wasted + 1);
                None
            }
            Event::Discarded => {
                (self.service, self.work) = (Service::None, Work::Idle);
                None
            }
        };
        (Self { work: if order.is_some() { Work::Due } else { self.work }, ..self }, order)
    }

    fn is_worth_ordering(
        &mut self,
        differs: bool,
        has_new_recipe: bool,
        may_rehearse: bool,
        prepares: bool,
    ) -> bool {
        let Backoff { misses, rebuilds, wasted } = &mut self.backoff;
        let is_owed = self.service == Service::None || self.work == Work::Postponed;
        let is_miss = !self.work.is_ordered() && (is_owed || differs);
        *misses = if is_miss { misses.saturating_add(1) } else { 0 };
        let doubled = |times: u32| 1 << times.min(16);
        let has_waited = match is_owed {
            true => *misses >= doubled(wasted.saturating_sub(1)),
            false => *misses > doubled(*rebuilds),
        };
        let is_worth_it = may_rehearse && (has_new_recipe || has_waited || (is_miss && prepares));
        if is_worth_it {
            (*misses, *rebuilds) = (0, *rebuilds + u32::from(has_waited && !is_owed));
        }
        is_worth_it
    }

    fn on_turn(
        self,
        is_learning: bool,
        is_quiet: bool,
        is_awaited: bool,
        can_be_brief: bool,
    ) -> (Self, Option<Action>) {
        let is_first = self.service == Service::None && !is_awaited;
        match (self.work, self.service) {
            (Work::Due, _) if is_first || (!is_learning && (is_quiet || !is_awaited)) => {
                let length = if is_first && can_be_brief { Length::Brief } else { Length::Full };
                (Self { work: Work::Rehearsing(length), ..self }, Some(Action::Start(length)))
            }
            (Work::Idle | Work::Postponed, Service::Unsaved) if !is_learning => {
                (Self { service: Service::Settled, ..self }, Some(Action::Save))
            }
            _ => (self, None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Action::*;
    use super::*;

    const RUN: Event =
        Event::Run { differs: false, has_new_recipe: false, may_rehearse: true, prepares: false };
    const OTHER_RUN: Event =
        Event::Run { differs: true, has_new_recipe: false, may_rehearse: true, prepares: false };
    const TURN: Event =
        Event::Turn { is_learning: false, is_quiet: true, is_awaited: false, can_be_brief: true };
    const LEARNING: Event =
        Event::Turn { is_learning: true, is_quiet: true, is_awaited: false, can_be_brief: true };
    const PASSED: Event = Event::Passed { lacks_samples: false };

    fn feed(life: &mut Life, events: &[Event]) -> Vec<Action> {
        let decide = |&event| {
            let action;
            (*life, action) = life.decide(event);
            action
        };
        events.iter().filter_map(decide).collect()
    }

    fn warm() -> Life {
        let mut life = Life::default();
        feed(&mut life, &[RUN, TURN, PASSED, TURN, PASSED, TURN]);
        life
    }

    /// How many of these runs it takes until a rehearsal is ordered.
    fn runs_until_order(life: &mut Life, run: Event) -> usize {
        (1..100).find(|_| feed(life, &[run]) == [OrderForRun]).unwrap()
    }

    #[test]
    fn a_brief_rehearsal_serves_first_and_only_the_long_one_is_saved() {
        let actions = feed(
            &mut Life::default(),
            &[RUN, LEARNING, RUN, PASSED, LEARNING, TURN, PASSED, TURN, TURN, RUN],
        );
        assert_eq!(actions, [OrderForRun, Start(Length::Brief), OrderAgain, Start(Length::Full), Save]);
    }

    #[test]
    fn preparing_waits_for_its_run_and_its_sample_and_has_no_brief_rehearsal() {
        let turn = |is_learning, is_quiet| Event::Turn {
            is_learning,
            is_quiet,
            is_awaited: true,
            can_be_brief: true,
        };
        let mut life = Life::default();
        assert_eq!(feed(&mut life, &[RUN, turn(false, false), turn(true, true)]), [OrderForRun]);
        assert_eq!(feed(&mut life, &[turn(false, true)]), [Start(Length::Full)]);
    }

    #[test]
    fn runs_that_keep_differing_cost_ever_fewer_rehearsals() {
        let mut life = warm();
        let waits = [(); 4].map(|()| {
            let runs = runs_until_order(&mut life, OTHER_RUN);
            feed(&mut life, &[TURN, PASSED]);
            runs
        });
        assert_eq!(waits, [2, 3, 5, 9]);
        assert_eq!(feed(&mut warm(), &[OTHER_RUN, RUN, OTHER_RUN, RUN]), []);
    }

    #[test]
    fn templates_that_are_lost_or_soon_outdated_are_built_ever_later() {
        for ending in [
            &[Event::RehearsalLost][..],
            &[PASSED, Event::Outdated { runs: 1, is_awaited: false }, Event::Discarded],
        ] {
            let mut life = Life::default();
            let waits = [(); 5].map(|()| {
                let runs = runs_until_order(&mut life, RUN);
                feed(&mut life, &[&[TURN], ending].concat());
                runs
            });
            assert_eq!(waits, [1, 1, 2, 4, 8]);
        }
    }

    #[test]
    fn a_brief_template_is_not_left_to_serve_for_good_when_its_successor_is_lost() {
        let mut life = Life::default();
        feed(&mut life, &[RUN, TURN, PASSED, TURN]);
        assert_eq!(feed(&mut life, &[Event::RehearsalLost, TURN]), []);
        assert_eq!(feed(&mut life, &[RUN, TURN, PASSED, TURN]), [OrderForRun, Start(Length::Full), Save]);
    }

    #[test]
    fn a_new_sample_restarts_only_a_long_rehearsal() {
        let mut life = Life::default();
        feed(&mut life, &[RUN, TURN, Event::SamplesChanged]);
        assert_eq!(life.work, Work::Rehearsing(Length::Brief));
        assert_eq!(feed(&mut life, &[PASSED, TURN, Event::SamplesChanged, TURN]).len(), 3);
        assert_eq!(feed(&mut warm(), &[Event::SamplesChanged, TURN]), [OrderAgain, Start(Length::Full)]);
        assert_eq!(feed(&mut Life::default(), &[Event::SamplesChanged, TURN]), []);
    }

    #[test]
    fn a_refused_sample_leaves_a_template_that_never_had_it() {
        let events = [Event::SamplesChanged, TURN, Event::SampleRefused { lacks_samples: false }, TURN];
        let mut life = warm();
        assert_eq!(feed(&mut life, &events), [OrderAgain, Start(Length::Full)]);
        assert_eq!(life, warm());
    }

    #[test]
    fn a_refused_recipe_takes_its_template_along_and_makes_way_for_another() {
        let mut life = warm();
        let refusal = Event::RecipeRefused { is_serving: true, has_other_recipe: true };
        assert_eq!(feed(&mut life, &[Event::SamplesChanged, TURN, refusal]).last(), Some(&OrderForRun));
        assert_eq!((life.service, life.work), (Service::None, Work::Due));
    }

    #[test]
    fn a_restored_template_is_never_saved() {
        let mut life = Life::default();
        assert_eq!(feed(&mut life, &[Event::Restored { lacks_samples: false }, RUN, TURN]), []);
        assert_eq!(feed(&mut life, &[Event::ImageMissing, TURN, RUN]), [OrderForRun]);
        assert_eq!(feed(&mut warm(), &[Event::ImageMissing, TURN]), [Save]);
    }
}
