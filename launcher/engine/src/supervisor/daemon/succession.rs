//! A template that serves, the one that is being built to replace it, and their image. A daemon has one such
//! succession for its exact templates, and one for its warm ones.

use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};

use os::Pid;
use os::file_stamps::FileStamps;
use os::poll::{Deadline, Readable, earliest};
use os::process::WaitStatus;

use super::saver::Saver;
use crate::image::shelf::{Kind, Shelf};
use crate::image::{Image, Subject};
use crate::spec::{Plan, Requirements};
use crate::supervisor::template_handle::{Failure, TemplateHandle};
use crate::wire::status::ImageStatus;
use crate::wire::warm::Surroundings;

/// A template, with whatever else belongs to it.
pub trait Member {
    fn template(&self) -> &TemplateHandle;

    fn template_mut(&mut self) -> &mut TemplateHandle;
}

impl Member for TemplateHandle {
    fn template(&self) -> &TemplateHandle {
        self
    }

    fn template_mut(&mut self) -> &mut TemplateHandle {
        self
    }
}

/// Why the template that serves is of no more use.
pub enum Loss {
    /// It could not be restored.
    BadImage,
    Failed(Failure),
}

pub struct Succession<'a, T> {
    requirements: &'a Requirements,
    pub serving: Option<T>,
    pub next: Option<T>,
    pub saver: Saver,
    /// The image files that were tried, so that one that is useless here is tried only once.
    tried: FileStamps,
    /// Why the latest of them could not be used, unless another has been opened since.
    pub unused_image: Option<String>,
}

impl<'a, T: Member> Succession<'a, T> {
    pub fn new(requirements: &'a Requirements) -> Self {
        Self {
            requirements,
            serving: None,
            next: None,
            saver: Saver::default(),
            tried: FileStamps::default(),
            unused_image: None,
        }
    }

    pub fn template(&self) -> Option<&TemplateHandle> {
        self.serving.as_ref().map(T::template)
    }

    pub fn templates(&self) -> impl Iterator<Item = &TemplateHandle> {
        self.serving.iter().chain(&self.next).map(T::template)
    }

    fn templates_mut(&mut self) -> impl Iterator<Item = &mut TemplateHandle> {
        self.serving.iter_mut().chain(&mut self.next).map(T::template_mut)
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.templates().flat_map(TemplateHandle::descriptors).chain(self.saver.descriptor())
    }

    pub fn deadline(&self) -> Deadline {
        earliest(self.templates().map(TemplateHandle::deadline))
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        self.templates_mut().for_each(|template| template.on_readable(readable));
        self.saver.on_readable(readable);
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.templates_mut().for_each(|template| template.on_child(child, status));
    }

    /// The newest image of this kind in the cache of `run` that suits this machine, and has not been tried.
    pub fn open_image(&mut self, run: &Surroundings, kind: Kind) -> Option<Image> {
        let shelf = Shelf::of(self.requirements, run).ok()?;
        self.tried.forget_changed();
        for file in shelf.files(kind) {
            if self.tried.contains(&file) {
                continue;
            }
            self.tried.add(&file);
            match shelf.open(&file) {
                // Other processors may not be able to run it.
                Ok(image)
                    if self.requirements.plan.spec.prepares && !image.description.machine.is_prepared => {}
                Ok(image) => {
                    self.unused_image = None;
                    return Some(image);
                }
                Err(error) => self.pass_over(&file, format!("{error:#}")),
            }
        }
        None
    }

    pub fn pass_over(&mut self, image: &Path, reason: String) {
        tracing::info!("the image {} is not used: {reason}", image.display());
        self.unused_image = Some(reason);
    }

    /// A template that is gone for a reason of its own does not speak against its image.
    pub fn allow_image_again(&mut self) {
        self.tried = FileStamps::default();
    }

    /// Replaces the template that serves. The new one may be restored from an image.
    pub fn serve(&mut self, member: T) {
        self.saver.status = member.template().image.as_ref().map(|_| ImageStatus::Restored);
        self.serving = Some(member);
    }

    /// The image of the old template stays until one of the new template replaces it.
    pub fn promote(&mut self) {
        self.serving = self.next.take();
    }

    /// Kills the templates and their spares. Running workers go on.
    pub fn discard(&mut self) {
        (self.serving, self.next) = (None, None);
        self.saver.stop();
    }

    pub fn check(&mut self) -> Result<(), Loss> {
        let Some(template) = self.template() else { return Ok(()) };
        let Err(failure) = template.check() else { return Ok(()) };
        match template.image.clone() {
            Some(image) if !(template.is_frozen() && matches!(failure, Failure::Lost(_))) => {
                self.pass_over(&image, failure.to_string());
                Err(Loss::BadImage)
            }
            _ => Err(Loss::Failed(failure)),
        }
    }

    /// Starts to save the template that serves, to the cache of `run`.
    pub fn save(&mut self, plan: &Plan, run: &Surroundings, subject: Subject) {
        if let Some(serving) = &self.serving {
            self.saver.start(plan, Shelf::of(self.requirements, run), serving.template(), subject);
        }
    }

    /// The file that the serving template was saved to or restored from.
    fn image_file(&self) -> Option<PathBuf> {
        match &self.saver.status {
            Some(ImageStatus::Saved { file, .. }) => Some(file.into()),
            _ => self.template()?.image.clone(),
        }
    }

    /// Whether that file is the one that `run` would look for, and still exists.
    pub fn is_saved_for(&self, run: &Surroundings, kind: Kind) -> bool {
        let is_its_file =
            |shelf: Shelf| self.image_file().is_some_and(|file| shelf.files(kind).contains(&file));
        Shelf::of(self.requirements, run).is_ok_and(is_its_file)
    }
}
