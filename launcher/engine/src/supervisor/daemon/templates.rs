//! A daemon's templates: the one that serves, and a successor with more learned classes.

use anyhow::bail;
use bstr::ByteSlice;
use os::poll::{Deadline, earliest, has_passed, now};
use os::words;

use super::learning::Learning;
use super::queue::SPARES;
use super::runs::Report;
use super::succession::{Loss, Succession};
use crate::class_path::loaded::{Outdated, Risk};
use crate::image::shelf::Kind;
use crate::image::{Image, Subject};
use crate::spec::{Plan, Requirements};
use crate::store::journal::Activity;
use crate::store::runtime_dir::RuntimeDir;
use crate::supervisor::template_handle::{DeleteOnExit, Failure, TemplateHandle};
use crate::wire::protocol::WorkerEvent;
use crate::wire::status::ImageStatus;
use crate::wire::warm::Surroundings;

/// A template with this many learned classes takes a second or more to build, and so is kept as an image.
const CLASSES_WORTH_SAVING: usize = 500;

pub struct Templates<'a> {
    requirements: &'a Requirements,
    plan: &'a Plan,
    /// The next template has more learned classes.
    pub succession: Succession<'a, TemplateHandle>,
    /// The run with `--prepare` for which the template is still to be saved.
    pub prepared_by: Option<Surroundings>,
    /// Whether the template that serves is to be saved although no run has asked for that.
    is_worth_saving: bool,
    /// The image that has not been tried yet.
    image: Option<Image>,
    learning: Learning<'a>,
    delete_on_exit: DeleteOnExit,
    /// Whether the serving template's files were still as it found them when it froze.
    was_fresh: bool,
    stale_boots: u32,
}

/// A template of another program would retire its zygote at once, and so would each that was restored after it.
fn current_image(
    succession: &mut Succession<TemplateHandle>,
    run: &Surroundings,
    kind: Kind,
) -> Option<Image> {
    let image = succession.open_image(run, kind)?;
    if let Subject::Exact { loaded, .. } = &image.description.subject
        && let Err(Outdated::Program(reason)) = loaded.clone().check()
    {
        succession.pass_over(&image.path, reason);
        return None;
    }
    Some(image)
}

impl<'a> Templates<'a> {
    pub fn new(requirements: &'a Requirements, directory: &'a RuntimeDir, name: &str) -> Self {
        let (mut succession, run) = (Succession::new(requirements), requirements.surroundings());
        let mut kinds = requirements.allow_recipes().then_some(Kind::Risky).into_iter().chain([Kind::Exact]);
        Self {
            requirements,
            plan: &requirements.plan,
            image: kinds.find_map(|kind| current_image(&mut succession, &run, kind)),
            succession,
            prepared_by: None,
            is_worth_saving: false,
            learning: Learning::load(directory, name, &requirements.plan),
            delete_on_exit: DeleteOnExit::default(),
            was_fresh: false,
            stale_boots: 0,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.succession.serving.as_ref().is_some_and(TemplateHandle::is_frozen)
    }

    /// Whether the template comes from an image, and so is ready in a moment if it is not yet.
    pub fn has_image(&self) -> bool {
        self.image.is_some()
            || self.succession.serving.as_ref().is_some_and(|current| current.image.is_some())
    }

    pub fn image_status(&self) -> Option<ImageStatus> {
        let is_due = self.prepared_by.is_some() || self.is_worth_saving;
        is_due.then_some(ImageStatus::Saving).or_else(|| self.succession.saver.status.clone())
    }

    /// Saves the template once it has the classes that runs have needed: for `--prepare`, or because it was costly to
    /// build and the program has no recipe, whose image would serve instead.
    pub fn save_if_due(&mut self, has_recipe: bool) {
        let is_final = self.succession.next.is_none() && self.learning.rebuild_at.is_none();
        let Some(current) =
            self.succession.serving.as_ref().filter(|current| current.is_frozen() && is_final)
        else {
            return;
        };
        let is_wanted = std::mem::take(&mut self.is_worth_saving) && !has_recipe;
        let unasked = || Some(self.requirements.surroundings()).filter(|run| !run.is_short_lived());
        let Some(run) = self.prepared_by.take().or_else(|| is_wanted.then(unasked).flatten()) else { return };
        let subject =
            Subject::Exact { learned: self.learning.learned(), loaded: current.loaded.clone().into() };
        if current.image.is_none() {
            self.succession.save(self.plan, &run, subject);
        } else if !self.succession.is_saved_for(&run, Kind::of(&subject)) {
            // An image is made only of a template that has booted here.
            (self.prepared_by, self.learning.rebuild_at) = (Some(run), now());
        }
    }

    /// A run has `--warm`, so the next template may load what only such runs can be served with.
    pub fn allow_risks(&mut self) {
        self.learning.may_take_risks = true;
    }

    /// Whether the template that serves is only for runs with `--warm`.
    pub fn takes_risk(&self) -> bool {
        self.succession.serving.as_ref().is_some_and(|current| current.loaded.takes_risk())
    }

    /// Fails if the class path has changed in a way that the serving template cannot follow.
    pub fn check_class_path(&mut self) -> Result<(), Outdated> {
        let Some(current) = self.succession.serving.as_mut().filter(|current| current.is_frozen()) else {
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
        outcome
    }

    /// Fails if entries that only this run has would give it other classes than the serving template has. That template
    /// goes on serving other runs, until its successor has left those classes out.
    pub fn check_own_entries(&mut self, run: &Surroundings) -> anyhow::Result<()> {
        let class_path = &run.per_run.class_path;
        let Some(current) = self.succession.serving.as_ref().filter(|_| class_path.is_interleaved()) else {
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

    pub fn is_learning(&self) -> bool {
        self.succession.next.is_some() || self.learning.rebuild_at.is_some()
    }

    pub fn activity(&self) -> Option<Activity> {
        let what = match &self.succession.next {
            _ if !self.is_ready() => "starting a JVM to fork, once the processors are free".into(),
            Some(next) => format!(
                "loading {} classes and compiling their code, which takes seconds",
                next.learned_classes
            ),
            None if self.is_learning() => "about to compile the code that the last runs needed".into(),
            None if self.succession.saver.is_busy() => "saving the JVM to disk".into(),
            None => return None,
        };
        Some(Activity { what, percent: None })
    }

    pub fn learned_classes(&self) -> usize {
        self.learning.in_template.classes
    }

    fn can_rebuild(&self) -> bool {
        self.is_ready() && self.succession.next.is_none()
    }

    pub fn deadline(&self) -> Deadline {
        let rebuild_at = self.learning.rebuild_at.filter(|_| self.can_rebuild());
        earliest([self.succession.deadline(), rebuild_at])
    }

    fn start(&mut self) -> Result<TemplateHandle, Failure> {
        let learned = self.learning.for_template();
        self.is_worth_saving = self.plan.starts_clean() && learned.classes.len() >= CLASSES_WORTH_SAVING;
        let started = TemplateHandle::start(self.plan, learned.clone(), &[]);
        let mut template = started.map_err(|error| Failure::Refused(format!("{error:#}")))?;
        template.note_learned(&learned);
        Ok(template)
    }

    pub fn boot(&mut self) -> Result<(), Failure> {
        let restored = self.image.take().and_then(|image| {
            let Subject::Exact { learned, loaded } = &image.description.subject else { return None };
            self.learning.adopt(learned);
            let mut template = TemplateHandle::restore(self.plan, &image).ok()?;
            template.loaded = (**loaded).clone();
            template.note_learned(learned);
            Some(template)
        });
        let template = restored.map_or_else(|| self.start(), Ok)?;
        self.succession.serve(template);
        self.was_fresh = false;
        Ok(())
    }

    pub fn on_report(&mut self, report: Report) {
        let Some(current) = self.succession.serving.as_mut() else { return };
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
        if let Some(next) = &mut self.succession.next {
            match next.check() {
                Ok(()) if next.is_frozen() && !self.learning.suits(&mut next.loaded) => {
                    tracing::info!("keeping the template; one with more classes is out of date already");
                    (self.succession.next, self.learning.rebuild_at) = (None, now());
                }
                Ok(()) if next.spares.has_ready() => self.succession.promote(),
                Ok(()) => next.keep_spares(SPARES),
                Err(failure) => {
                    tracing::info!("keeping the template; one with more classes failed: {failure}");
                    (self.succession.next, self.is_worth_saving) = (None, false);
                    if !matches!(failure, Failure::Lost(_)) {
                        self.learning.give_up();
                    }
                }
            }
        }
        self.succession.serving.iter_mut().for_each(|current| self.delete_on_exit.take_from(current));
        if let Err(loss) = self.succession.check() {
            match loss {
                Loss::BadImage => {}
                Loss::Failed(Failure::Refused(reason)) if self.learning.give_up() => {
                    tracing::info!("trying again without learned classes: {reason}");
                }
                Loss::Failed(failure) => return Err(failure),
            }
            self.succession.discard();
            self.boot()?;
        }
        self.check_first_freshness()?;
        let could_load_more =
            self.succession.serving.iter().any(|it| matches!(it.loaded.risk, Risk::Avoided(_)));
        if self.can_rebuild() && could_load_more && self.learning.may_take_risks && self.learned_classes() > 0
        {
            self.learning.rebuild_at = now();
        }
        if self.can_rebuild() && has_passed(self.learning.rebuild_at) {
            self.succession.next = self.start().ok();
        }
        Ok(())
    }

    /// Code that changes a file which its own template depends on would make every new template stale.
    /// Once may be an edit by the user, so only the second time is refused.
    fn check_first_freshness(&mut self) -> Result<(), Failure> {
        let is_due = |current: &&mut TemplateHandle| {
            current.is_frozen() && !self.was_fresh && self.plan.runs_code_early()
        };
        let Some(current) = self.succession.serving.as_mut().filter(is_due) else { return Ok(()) };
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
