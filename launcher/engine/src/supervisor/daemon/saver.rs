//! Saves a daemon's template to the cache, in a process of its own.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result, anyhow, bail};
use os::poll::Readable;

use crate::helper::Helper;
use crate::image::Subject;
use crate::image::saving::{self, Job};
use crate::image::shelf::{Kind, Shelf};
use crate::spec::{Plan, secrets};
use crate::supervisor::template_handle::TemplateHandle;
use crate::wire::status::ImageStatus;

#[derive(Default)]
pub struct Saver {
    /// It reports the file and its size.
    working: Option<Helper<Result<(String, u64), String>>>,
    pub status: Option<ImageStatus>,
}

impl Saver {
    pub fn is_busy(&self) -> bool {
        self.working.is_some()
    }

    pub fn has_image(&self) -> bool {
        matches!(self.status, Some(ImageStatus::Saved { .. } | ImageStatus::Restored))
    }

    pub fn give_up(&mut self, reason: String) {
        tracing::info!("the template is not saved: {reason}");
        self.status = Some(ImageStatus::Unsaved { reason });
    }

    pub fn start(
        &mut self,
        plan: &Plan,
        shelf: Result<Shelf, &str>,
        template: &TemplateHandle,
        subject: Subject,
    ) {
        let start = || {
            let shelf = shelf.map_err(|reason| anyhow!("{reason}"))?;
            if let Some(secret) = secrets::unavoidable(plan) {
                bail!("it holds {secret}, which may be secret");
            }
            let (inputs, mut read_files) = (template.inputs.clone(), template.read_files.clone());
            let rules =
                plan.rehearsal().into_iter().flat_map(|rehearsal| &rehearsal.recipe.description.learn);
            for ending in rules.flat_map(|rules| &rules.public_files) {
                read_files.retain(|file| !file.ends_with(ending.as_bytes()));
            }
            let job =
                Job { spec: plan.spec.clone(), subject, inputs, read_files, most_bytes: shelf.most_bytes };
            Helper::start(
                "saver",
                &plan.spec,
                (shelf, job),
                vec![template.lend()?],
                |(shelf, job), mut kept, _| {
                    save(&shelf, job, kept.pop())
                        .map_err(|error| format!("{error:#}").chars().take(1000).collect())
                },
            )
        };
        self.stop();
        match start() {
            Ok(working) => (self.working, self.status) = (Some(working), Some(ImageStatus::Saving)),
            Err(error) => self.give_up(format!("{error:#}")),
        }
    }

    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.working.as_ref().map(AsFd::as_fd)
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        let Some(outcome) = self.working.as_mut().and_then(|helper| helper.outcome(readable)) else { return };
        self.working = None;
        match outcome {
            Ok((file, bytes)) => self.status = Some(ImageStatus::Saved { file, bytes }),
            Err(reason) => self.give_up(reason),
        }
    }

    pub fn stop(&mut self) {
        (self.status, self.working) = (None, None);
    }
}

fn save(shelf: &Shelf, job: Job, lender: Option<OwnedFd>) -> Result<(String, u64)> {
    let _ = crate::confine::lower_priority();
    let (kind, is_prepared) = (Kind::of(&job.subject), job.spec.prepares);
    shelf.create()?;
    let (path, bytes) =
        saving::save(job, lender.context("the template has gone")?, |machine| shelf.path(kind, machine))?;
    shelf.replace_older(kind, &path, is_prepared);
    let file = path.to_string_lossy().into_owned();
    tracing::info!("saved the image {file} ({} MiB)", bytes >> 20);
    shelf.trim();
    Ok((file, bytes))
}
