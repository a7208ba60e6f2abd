//! Saves a daemon's template to the cache, in a process of its own.

use std::fs::File;
use std::io::{PipeReader, Read, Write};
use std::os::fd::OwnedFd;

use anyhow::{Result, anyhow, bail};
use os::Pid;
use os::process::{self, StandardStreams, WaitStatus};

use crate::guest::set_title;
use crate::image::Subject;
use crate::image::saving::{self, Job};
use crate::image::shelf::{Kind, Shelf};
use crate::spec::{Plan, Spec, secrets};
use crate::supervisor::template_handle::TemplateHandle;
use crate::wire::status::ImageStatus;

#[derive(Default)]
pub struct Saver {
    /// With the pipe on which it says how it went.
    working: Option<(Pid, PipeReader)>,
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
            let kind = Kind::of(&subject);
            let (inputs, mut read_files) = (template.inputs.clone(), template.read_files.clone());
            let rules =
                plan.rehearsal().into_iter().flat_map(|rehearsal| &rehearsal.recipe.description.learn);
            for ending in rules.flat_map(|rules| &rules.public_files) {
                read_files.retain(|file| !file.ends_with(ending.as_bytes()));
            }
            let job = Job {
                subject,
                inputs,
                read_files,
                destination: shelf.path(kind),
                most_bytes: shelf.most_bytes,
            };
            let (data, (outcome, report)) = ((plan.spec.clone(), shelf, job), std::io::pipe()?);
            let kept = vec![template.lend()?, report.into()];
            Ok((process::spawn(|| process::finish_with(data, kept, StandardStreams::Keep, run))?, outcome))
        };
        self.stop();
        match start() {
            Ok(working) => (self.working, self.status) = (Some(working), Some(ImageStatus::Saving)),
            Err(error) => self.give_up(format!("{error:#}")),
        }
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        let Some((_, mut outcome)) = self.working.take_if(|(pid, _)| *pid == child && status.has_ended())
        else {
            return;
        };
        let mut text = String::new();
        match outcome.read_to_string(&mut text).ok().and_then(|_| serde_json::from_str(&text).ok()) {
            Some(ImageStatus::Unsaved { reason }) => self.give_up(reason),
            None => self.give_up(format!("the process that saves it {status}")),
            saved => self.status = saved,
        }
    }

    pub fn stop(&mut self) {
        self.status = None;
        self.working.take().iter().for_each(|(pid, _)| pid.signal(libc::SIGKILL));
    }
}

fn run((spec, shelf, job): (Spec, Shelf, Job), kept: Vec<OwnedFd>) -> i32 {
    let Ok([lender, report]) = <[OwnedFd; 2]>::try_from(kept) else { return 1 };
    let _ = (nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL), crate::confine::lower_priority());
    set_title("saver", &spec);
    os::oom::make_first_victim(Pid::own());
    let file = job.destination.to_string_lossy().into_owned();
    let status = match shelf.create().and_then(|()| saving::save(job, lender)) {
        Ok(bytes) => {
            tracing::info!("saved the image {file} ({} MiB)", bytes >> 20);
            shelf.trim();
            ImageStatus::Saved { file, bytes }
        }
        Err(error) => ImageStatus::Unsaved { reason: format!("{error:#}").chars().take(1000).collect() },
    };
    File::from(report).write_all(&serde_json::to_vec(&status).unwrap_or_default()).is_err().into()
}
