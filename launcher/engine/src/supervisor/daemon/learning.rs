//! Decides when a daemon has learned enough to build a new template.

use std::time::Duration;

use os::poll::{Deadline, after, earliest, now};
use os::words::{self, Word};

use super::edits::Edits;
use crate::class_path::left_out;
use crate::class_path::loaded::{ChangedJar, LoadedAhead, Outdated};
use crate::recipe::known_agents;
use crate::spec::Plan;
use crate::spec::key::hash;
use crate::store::learned::{Added, LearnedList};
use crate::store::runtime_dir::RuntimeDir;
use crate::wire::learned::{Learned, Method, Usage};

/// Fewer new classes than this do not pay for a new template, and nor do fewer than one in so many of those it has.
const WORTHWHILE_CLASSES: (usize, usize) = (20, 20);
/// The same for methods, of which each run finds a few more hot.
const WORTHWHILE_METHODS: (usize, usize) = (200, 5);
const FIRST_DELAY: Duration = Duration::from_millis(50);
const LONGEST_DELAY: Duration = Duration::from_secs(300);
/// A server that has reported nothing much for this long has finished starting.
const QUIET_TIME: Duration = Duration::from_secs(3);

pub struct Learning<'a> {
    directory: &'a RuntimeDir,
    plan: &'a Plan,
    /// `None` once a template has failed with this list.
    list: Option<LearnedList>,
    edits: Edits,
    pub may_take_risks: bool,
    pub in_template: Added,
    not_in_template: Added,
    delay: Duration,
    pub rebuild_at: Deadline,
}

fn has_any_of(loaded: &LoadedAhead, parts: &[Word]) -> bool {
    parts.iter().any(|part| loaded.classes().any(|class| left_out::covers(part, class)))
}

impl<'a> Learning<'a> {
    pub fn load(directory: &'a RuntimeDir, name: &str, plan: &'a Plan) -> Self {
        // Another version of a dependency has another path, and so another zygote. That one starts from this list.
        // A build's test JVMs all begin with the same jar, so they are told apart by the module that they run in.
        let first_entry = plan.class_path.stable_in(&plan.directory).into_iter().next();
        let place = if plan.class_path.is_interleaved() { Some(plan.directory.clone()) } else { first_entry };
        let shared = format!(
            "{:016x}-program",
            hash(&(
                words::of(&plan.spec.invocation.libjvm),
                plan.spec.program(),
                place.as_deref().map(words::of)
            ))
        );
        Self {
            directory,
            plan,
            list: Some(LearnedList::read(Some(directory), &[name, &shared])),
            edits: Edits::default(),
            may_take_risks: plan.spec.warm && !plan.spec.invocation.hooks.runs_embedder_code,
            in_template: Added::default(),
            not_in_template: Added::default(),
            delay: FIRST_DELAY,
            rebuild_at: None,
        }
    }

    fn add(&mut self, learned: Learned) -> Added {
        self.list.as_mut().map(|list| list.add(Some(self.directory), learned)).unwrap_or_default()
    }

    /// `loaded` belongs to the template that serves. It gets a fault if the run has shown that it has too much.
    /// Unless `is_its_run`, the run was forked from an earlier template.
    pub fn note(&mut self, usage: Usage, loaded: &mut LoadedAhead, is_its_run: bool) {
        let mut left_out = self.edits.contested(self.plan, usage.definitions, is_its_run.then_some(loaded));
        if usage.has_agent && !usage.transformers.iter().all(|class| known_agents::has_transformer(class)) {
            // An agent may change each class as it is loaded.
            left_out.push(left_out::EVERYTHING.into());
        }
        // A run can report such a class only if it loads it itself.
        left_out.extend(usage.transformers);
        if has_any_of(loaded, &left_out) {
            loaded.fault = Some("a run has changed classes as they were loaded".into());
            self.rebuild_at = now();
        }
        let binary = |name: &Word| Some(str::from_utf8(name).ok()?.replace('/', "."));
        let method =
            |(class, name)| Some(Method { class: binary(&class)?, name: String::from_utf8(name).ok()? });
        let added = self.add(Learned {
            classes: usage.classes.iter().filter_map(binary).collect(),
            methods: usage.hot_methods.into_iter().filter_map(method).collect(),
            left_out,
            may_take_risks: false,
        });
        self.not_in_template.classes += added.classes;
        self.not_in_template.methods += added.methods;
        self.plan_rebuild(added, usage.has_ended);
    }

    fn plan_rebuild(&mut self, added: Added, has_run_ended: bool) {
        let is_worthwhile = |new: Added| {
            let is_enough =
                |new: usize, had: usize, (least, share): (usize, usize)| new >= least.max(had / share);
            is_enough(new.classes, self.in_template.classes, WORTHWHILE_CLASSES)
                || is_enough(new.methods, self.in_template.methods, WORTHWHILE_METHODS)
        };
        if !is_worthwhile(self.not_in_template) {
            return;
        }
        if has_run_ended {
            self.rebuild_at = earliest([self.rebuild_at, after(self.delay)]);
        } else if self.rebuild_at.is_none() || is_worthwhile(added) {
            self.rebuild_at = after(self.delay.max(QUIET_TIME));
        }
    }

    /// Whether a template that has just been built is right for the files as they are, and for all that is known by now.
    pub fn suits(&mut self, loaded: &mut LoadedAhead) -> bool {
        let outcome = loaded.check();
        if let Err(Outdated::Classes(_, Some(jar))) = &outcome {
            self.note_change(jar, loaded);
        }
        let parts = self.list.as_ref().map(LearnedList::left_out).unwrap_or_default();
        outcome.is_ok() && !has_any_of(loaded, &parts)
    }

    /// Learns from the jar that has outdated the template with these classes.
    pub fn note_change(&mut self, jar: &ChangedJar, loaded: &LoadedAhead) {
        let main_class = self.plan.spec.invocation.main_class(&self.plan.directory).unwrap_or_default();
        let classes: Vec<_> = loaded.classes().collect();
        let left_out = self.edits.on_change(jar, &classes, main_class.replace('.', "/").as_bytes());
        self.add(Learned { left_out, ..Learned::default() });
    }

    /// Has a new template built without these parts.
    pub fn leave_out(&mut self, left_out: Vec<Word>) {
        self.add(Learned { left_out, ..Learned::default() });
        self.rebuild_at = now();
    }

    /// Drops the list, here and on disk, and learns no more. Returns whether the last template had used it.
    pub fn give_up(&mut self) -> bool {
        self.list.take().into_iter().for_each(|list| list.forget(self.directory));
        self.rebuild_at = None;
        std::mem::take(&mut self.in_template).classes > 0
    }

    pub fn learned(&self) -> Learned {
        let learned = self.list.as_ref().map(LearnedList::learned).unwrap_or_default();
        Learned { may_take_risks: self.may_take_risks, ..learned }
    }

    fn count_as_in_template(&mut self, learned: &Learned) {
        self.in_template =
            Added { classes: learned.classes.len(), methods: learned.methods.len(), left_out: 0 };
    }

    /// Takes over the list of a template that is restored from an image.
    pub fn adopt(&mut self, learned: &Learned) {
        self.add(learned.clone());
        self.count_as_in_template(learned);
    }

    /// The list for a template that is about to be built.
    pub fn for_template(&mut self) -> Learned {
        let learned = self.learned();
        self.count_as_in_template(&learned);
        self.not_in_template = Added::default();
        if self.rebuild_at.take().is_some() {
            self.delay = (self.delay * 4).min(LONGEST_DELAY);
        }
        learned
    }
}
