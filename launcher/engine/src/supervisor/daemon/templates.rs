//! A daemon's templates: the one that serves, and a successor with more learned classes.

use os::Pid;
use os::poll::{Deadline, Readable, has_passed};
use os::process::WaitStatus;

use super::learning::Learning;
use super::queue::SPARES;
use super::runs::Report;
use super::saver::Saver;
use crate::image::shelf::{self, Kind, Shelf};
use crate::image::{Image, Subject};
use crate::spec::{Plan, Requirements};
use crate::store::runtime_dir::RuntimeDir;
use crate::supervisor::event_loop::earliest;
use crate::supervisor::template_handle::{DeleteOnExit, Failure, TemplateHandle};
use crate::wire::protocol::WorkerEvent;
use crate::wire::status::ImageStatus;
use crate::wire::warm::Surroundings;

pub struct Templates<'a> {
    requirements: &'a Requirements,
    plan: &'a Plan,
    pub saver: Saver,
    /// The run with `--prepare` for which the template is still to be saved.
    pub prepared_by: Option<Surroundings>,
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
            image: Shelf::of(requirements, &requirements.surroundings())
                .ok()
                .and_then(|shelf| shelf.open(Kind::Exact)),
            current: None,
            next: None,
            learning: Learning::load(directory, name),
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
        self.prepared_by.as_ref().map(|_| ImageStatus::Saving).or_else(|| self.saver.status.clone())
    }

    /// Saves the template for `--prepare`, once it has the classes that the run has needed.
    pub fn save_if_asked(&mut self) {
        let Some(current) =
            self.current.as_ref().filter(|current| current.is_frozen() && self.next.is_none())
        else {
            return;
        };
        let Some(run) = self.prepared_by.take_if(|_| self.learning.rebuild_at.is_none()) else { return };
        let shelf = Shelf::of(self.requirements, &run);
        match &current.image {
            None => self.saver.start(
                self.plan,
                shelf,
                current,
                Subject::Exact { learned_classes: self.learning.names() },
            ),
            Some(image) if shelf.is_ok_and(|shelf| shelf.path(Kind::Exact) == *image) => {}
            // An image is made only of a template that has booted here.
            Some(_) => (self.prepared_by, self.learning.rebuild_at) = (Some(run), os::poll::now()),
        }
    }

    pub fn is_learning(&self) -> bool {
        self.next.is_some() || self.learning.rebuild_at.is_some()
    }

    pub fn learned_classes(&self) -> usize {
        self.learning.in_template
    }

    fn can_rebuild(&self) -> bool {
        self.is_ready() && self.next.is_none()
    }

    pub fn deadline(&self) -> Deadline {
        let rebuild_at = self.learning.rebuild_at.filter(|_| self.can_rebuild());
        earliest(self.all().map(TemplateHandle::deadline).chain([rebuild_at]))
    }

    fn start(&mut self) -> Result<TemplateHandle, Failure> {
        TemplateHandle::start(self.plan, self.learning.for_template(), &[])
            .map_err(|error| Failure::Refused(format!("{error:#}")))
    }

    pub fn boot(&mut self) -> Result<(), Failure> {
        let restored = self.image.take().and_then(|image| {
            let Subject::Exact { learned_classes } = &image.description.subject else { return None };
            self.learning.adopt(learned_classes);
            TemplateHandle::restore(self.plan, &image).ok()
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
        match (report.event, self.current.as_mut().filter(|current| current.pid == report.template)) {
            // If a file has changed, the run may have written classes before it loaded them.
            (WorkerEvent::Loaded(_), Some(current)) if current.inputs.first_change().is_some() => {}
            (WorkerEvent::Loaded(classes), Some(_)) => self.learning.note(&classes),
            (WorkerEvent::Touched(pages), Some(current)) => current.spares.note_survey(pages),
            _ => {}
        }
    }

    /// Promotes or starts a successor. Fails if the serving template has.
    pub fn on_turn(&mut self) -> Result<(), Failure> {
        if let Some(next) = &mut self.next {
            match next.check() {
                Ok(()) if next.spares.has_ready() => self.current = self.next.take(),
                Ok(()) => next.keep_spares(SPARES),
                Err(failure) => {
                    tracing::info!("keeping the template; one with more classes failed: {failure}");
                    self.next = None;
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
