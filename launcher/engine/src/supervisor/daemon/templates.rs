//! A daemon's templates: the one that serves, and a successor with more learned classes.

use std::path::PathBuf;

use anyhow::bail;
use bstr::ByteSlice;
use os::Pid;
use os::poll::{Deadline, Readable, has_passed, now};
use os::process::WaitStatus;
use os::words;

use super::learning::Learning;
use super::queue::SPARES;
use super::runs::Report;
use super::saver::Saver;
use crate::class_path::loaded::{Outdated, Risk};
use crate::image::shelf::{self, Kind, Shelf};
use crate::image::{Image, Subject};
use crate::spec::{Plan, Requirements};
use crate::store::runtime_dir::RuntimeDir;
use crate::supervisor::event_loop::earliest;
use crate::supervisor::template_handle::{DeleteOnExit, Failure, TemplateHandle};
use crate::wire::protocol::WorkerEvent;
use crate::wire::status::ImageStatus;
use crate::wire::warm::Surroundings;

/// A template with this many learned classes takes a second or more to build, and so is kept as an image.
const CLASSES_WORTH_SAVING: usize = 500;

pub struct Templates<'a> {
    requirements: &'a Requirements,
    plan: &'a Plan,
    pub saver: Saver,
    /// The run with `--prepare` for which the template is still to be saved.
    pub prepared_by: Option<Surroundings>,
    /// Whether the template that serves is to be saved although no run has asked for that.
    is_worth_saving: bool,
    /// The image that has not been tried yet.
    image: Option<Image>,
    pub current: Option<TemplateHandle>,
    /// Booting, to replace `current`.
    next: Option<TemplateHandle>,
    learning: Learning<'a>,
    delete_on_exit: DeleteOnExit,
    /// Whether the serving template's files were still as it found them when it froze.
    was_fresh: bool,
    stale_boots: u32,
}

impl<'a> Templates<'a> {
    pub fn new(requirements: &'a Requirements, directory: &'a RuntimeDir, name: &str) -> Self {
        Self {
            requirements,
            plan: &requirements.plan,
            saver: Saver::default(),
            prepared_by: None,
            is_worth_saving: false,
            image: Shelf::of(requirements, &requirements.surroundings()).ok().and_then(|shelf| {
                requirements
                    .allow_recipes()
                    .then(|| shelf.open(Kind::Risky))
                    .flatten()
                    .or_else(|| shelf.open(Kind::Exact))
            }),
            current: None,
            next: None,
            learning: Learning::load(directory, name, &requirements.plan),
            delete_on_exit: DeleteOnExit::default(),
            was_fresh: false,
            stale_boots: 0,
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &TemplateHandle> {
        self.current.iter().chain(&self.next)
    }

    fn all_mut(&mut self) -> impl Iterator<Item = &mut TemplateHandle> {
        self.current.iter_mut().chain(&mut self.next)
    }

    pub fn is_ready(&self) -> bool {
        self.current.as_ref().is_some_and(TemplateHandle::is_frozen)
    }

    /// Whether the template comes from an image, and so is ready in a moment if it is not yet.
    pub fn has_image(&self) -> bool {
        self.image.is_some() || self.current.as_ref().is_some_and(|current| current.image.is_some())
    }

    pub fn image_status(&self) -> Option<ImageStatus> {
        let is_due = self.prepared_by.is_some() || self.is_worth_saving;
        is_due.then_some(ImageStatus::Saving).or_else(|| self.saver.status.clone())
    }

    /// Saves the template once it has the classes that runs have needed: for `--prepare`, or because it was costly to
    /// build and the program has no recipe, whose image would serve instead.
    pub fn save_if_due(&mut self, has_recipe: bool) {
        let is_final = self.next.is_none() && self.learning.rebuild_at.is_none();
        let Some(current) = self.current.as_ref().filter(|current| current.is_frozen() && is_final) else {
            return;
        };
        let is_wanted = std::mem::take(&mut self.is_worth_saving) && !has_recipe;
        let unasked = || Some(self.requirements.surroundings()).filter(|run| !run.is_short_lived());
        let Some(run) = self.prepared_by.take().or_else(|| is_wanted.then(unasked).flatten()) else { return };
        let shelf = Shelf::of(self.requirements, &run);
        let subject =
            Subject::Exact { learned: self.learning.learned(), loaded: current.loaded.clone().into() };
        match &current.image {
            None => self.saver.start(self.plan, shelf, current, subject),
            Some(image) if shelf.is_ok_and(|shelf| shelf.path(Kind::of(&subject)) == *image) => {}
            // An image is made only of a template that has booted here.
            Some(_) => (self.prepared_by, self.learning.rebuild_at) = (Some(run), now()),
        }
    }

    /// A run has `--warm`, so the next template may load what only such runs can be served with.
    pub fn allow_risks(&mut self) {
        self.learning.may_take_risks = true;
    }

    /// Whether the template that serves is only for runs with `--warm`.
    pub fn takes_risk(&self) -> bool {
        self.current.as_ref().is_some_and(|current| current.loaded.takes_risk())
    }

    /// Fails if the class path has changed in a way that the serving template cannot follow.
    pub fn check_class_path(&mut self) -> Result<(), Outdated> {
        let Some(current) = self.current.as_mut().filter(|current| current.is_frozen()) else {
            return Ok(());
        };
        let outcome = current.loaded.check().and_then(|()| match &current.loaded.risk {
            Risk::Taken(reason) if !self.learning.may_take_risks => {
                Err(Outdated::Classes(reason.clone(), None))
            }
            _ => Ok(()),
        });
        if let Err(Outdated::Classes(_, Some(jar))) = &outcome {
            self.learning.note_change(jar, &current.loaded);
        }
        if let (Err(Outdated::Program(reason) | Outdated::Classes(reason, _)), Some(image)) =
            (&outcome, self.saved_as())
        {
            shelf::discard(&image, reason);
        }
        outcome
    }

    /// Fails if entries that only this run has would give it other classes than the serving template has. That template
    /// goes on serving other runs, until its successor has left those classes out.
    pub fn check_own_entries(&mut self, run: &Surroundings) -> anyhow::Result<()> {
        let class_path = &run.per_run.class_path;
        let Some(current) = self.current.as_ref().filter(|_| class_path.is_interleaved()) else {
            return Ok(());
        };
        let entries = class_path.per_run().map(|entry| words::path(&run.directory).join(entry));
        let parts = current.loaded.conflicts_with(entries.collect())?;
        let Some(first) = parts.first().map(|part| part.to_str_lossy().escape_debug().to_string()) else {
            return Ok(());
        };
        self.learning.leave_out(parts.into_iter().collect());
        bail!("the project has its own {first}; the zygote is loading its classes again")
    }

    fn saved_as(&self) -> Option<PathBuf> {
        match &self.saver.status {
            Some(ImageStatus::Saved { file, .. }) => Some(file.into()),
            _ => self.current.as_ref()?.image.clone(),
        }
    }

    pub fn is_learning(&self) -> bool {
        self.next.is_some() || self.learning.rebuild_at.is_some()
    }

    pub fn learned_classes(&self) -> usize {
        self.learning.in_template.classes
    }

    fn can_rebuild(&self) -> bool {
        self.is_ready() && self.next.is_none()
    }

    pub fn deadline(&self) -> Deadline {
        let rebuild_at = self.learning.rebuild_at.filter(|_| self.can_rebuild());
        earliest(self.all().map(TemplateHandle::deadline).chain([rebuild_at]))
    }

    fn start(&mut self) -> Result<TemplateHandle, Failure> {
        let learned = self.learning.for_template();
        self.is_worth_saving = self.plan.starts_clean() && learned.classes.len() >= CLASSES_WORTH_SAVING;
        TemplateHandle::start(self.plan, learned, &[]).map_err(|error| Failure::Refused(format!("{error:#}")))
    }

    pub fn boot(&mut self) -> Result<(), Failure> {
        let restored = self.image.take().and_then(|image| {
            let Subject::Exact { learned, loaded } = &image.description.subject else { return None };
            self.learning.adopt(learned);
            let mut template = TemplateHandle::restore(self.plan, &image).ok()?;
            template.loaded = (**loaded).clone();
            Some(template)
        });
        self.saver.status = restored.as_ref().map(|_| ImageStatus::Restored);
        (self.current, self.was_fresh) = (Some(restored.map_or_else(|| self.start(), Ok)?), false);
        Ok(())
    }

    /// Kills the templates and their spares. Running workers go on.
    pub fn discard(&mut self) {
        (self.current, self.next) = (None, None);
        self.saver.stop();
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        self.all_mut().for_each(|template| template.on_readable(readable));
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.all_mut().for_each(|template| template.on_child(child, status));
        self.saver.on_child(child, status);
    }

    pub fn on_report(&mut self, report: Report) {
        let Some(current) = self.current.as_mut() else { return };
        match report.event {
            WorkerEvent::Used(usage) => {
                self.learning.note(usage, &mut current.loaded, current.pid == report.template)
            }
            WorkerEvent::Touched(pages) if current.pid == report.template => {
                current.spares.note_survey(pages)
            }
            _ => {}
        }
    }

    /// Promotes or starts a successor. Fails if the serving template has.
    pub fn on_turn(&mut self) -> Result<(), Failure> {
        if let Some(next) = &mut self.next {
            match next.check() {
                Ok(()) if next.is_frozen() && !self.learning.suits(&mut next.loaded) => {
                    tracing::info!("keeping the template; one with more classes is out of date already");
                    (self.next, self.learning.rebuild_at) = (None, now());
                }
                Ok(()) if next.spares.has_ready() => self.current = self.next.take(),
                Ok(()) => next.keep_spares(SPARES),
                Err(failure) => {
                    tracing::info!("keeping the template; one with more classes failed: {failure}");
                    (self.next, self.is_worth_saving) = (None, false);
                    if !matches!(failure, Failure::Lost(_)) {
                        self.learning.give_up();
                    }
                }
            }
        }
        if let Some(current) = &mut self.current {
            self.delete_on_exit.take_from(current);
            match current.check() {
                Err(failure)
                    if current.image.is_some()
                        && !(current.is_frozen() && matches!(failure, Failure::Lost(_))) =>
                {
                    current.image.iter().for_each(|image| shelf::discard(image, &failure.to_string()));
                    self.discard();
                    self.boot()?;
                }
                Err(Failure::Refused(reason)) if self.learning.give_up() => {
                    tracing::info!("trying again without learned classes: {reason}");
                    self.discard();
                    self.boot()?;
                }
                outcome => outcome?,
            }
        }
        self.check_first_freshness()?;
        let could_load_more = self.current.iter().any(|it| matches!(it.loaded.risk, Risk::Avoided(_)));
        if self.can_rebuild() && could_load_more && self.learning.may_take_risks && self.learned_classes() > 0
        {
            self.learning.rebuild_at = now();
        }
        if self.can_rebuild() && has_passed(self.learning.rebuild_at) {
            self.next = self.start().ok();
        }
        Ok(())
    }

    /// Code that changes a file which its own template depends on would make every new template stale.
    /// Once may be an edit by the user, so only the second time is refused.
    fn check_first_freshness(&mut self) -> Result<(), Failure> {
        let is_due = |current: &&mut TemplateHandle| {
            current.is_frozen() && !self.was_fresh && self.plan.runs_code_early()
        };
        let Some(current) = self.current.as_mut().filter(is_due) else { return Ok(()) };
        let Some(changed) = current.inputs.first_change().map(|file| file.display().to_string()) else {
            (self.was_fresh, self.stale_boots) = (true, 0);
            return Ok(());
        };
        self.stale_boots += 1;
        if self.stale_boots == 1 {
            return self.boot();
        }
        // Direct runs will change that file again, which must not cancel the refusal.
        current.inputs.forget_changed();
        Err(Failure::Refused(format!("preload or warm-up changes {changed}, which the zygote depends on")))
    }
}
