//! Turns a process into the one that an image holds.

use std::convert::Infallible;
use std::fs::File;
use std::os::fd::{AsFd, IntoRawFd, OwnedFd};
use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use os::failure::{CANNOT_FORK, Exit};
use os::file_stamps::FileStamps;
use os::limits::{Limit, Resource};
use os::process::{self, OnlyThread, StandardStreams};
use os::{Pid, descriptors};

use super::control;
use crate::image::{Image, Verified, shelf};
use crate::spec::Plan;
use crate::wire::protocol::{Arrival, Destiny, TemplateEvent};

pub fn cannot_restore(reason: anyhow::Error) -> anyhow::Error {
    Exit { text: format!("launcher: cannot restore: {reason:#}").into(), status: CANNOT_FORK }.into()
}

/// Starts a template from an image, as a child of this process. `control` is its end of the channel between the two.
pub fn spawn(plan: &Plan, image: &Image, control: OwnedFd) -> Result<Pid> {
    let (data, kept) = ((plan.clone(), image.path.clone()), vec![control, image.file.try_clone()?.into()]);
    process::spawn(|| process::finish_with(data, kept, StandardStreams::Keep, run))
}

fn run((plan, path): (Plan, PathBuf), kept: Vec<OwnedFd>) -> i32 {
    let Ok([supervisor, file]) = <[OwnedFd; 2]>::try_from(kept) else { return CANNOT_FORK };
    let restore = |inherited: OwnedFd| {
        nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL)?;
        process::lead_new_group()?;
        os::terminal::detach();
        control::begin_step("restoring an image".into());
        let image = Image::read(&path, file.into())?;
        let is_cached = plan.saved_checkpoint().is_none();
        let verified =
            image.verify(&if is_cached { shelf::known_stamps(&path) } else { FileStamps::default() })?;
        if is_cached {
            let mut stamps = verified.inputs.clone();
            stamps.merge(verified.held_jars.clone());
            shelf::note_use(&path, &stamps);
        }
        control::report(&TemplateEvent::DependsOn(verified.inputs.clone()), &[]);
        let null = File::options().read(true).write(true).open("/dev/null")?;
        descriptors::redirect_standard([null.as_fd(); 3])?;
        drop(null);
        std::env::set_current_dir("/")?;
        fcntl(&inherited, FcntlArg::F_SETFD(FdFlag::empty()))?;
        enter(image, verified, Destiny::Template(inherited.into_raw_fd(), plan.account().cloned()))
    };
    let Ok(inherited) = supervisor.try_clone() else { return CANNOT_FORK };
    control::connect(supervisor);
    let Err(error) = restore(inherited);
    control::give_up(match plan.saved_checkpoint() {
        Some(file) => error.context(format!("cannot restore {}", file.display())),
        None => error,
    })
}

/// Replaces this process. Only the descriptors that `exec` would keep stay open.
pub fn enter(image: Image, verified: Verified, destiny: Destiny) -> Result<Infallible> {
    // HotSpot does the same, and the saved descriptors have high numbers.
    let _ = Limit::of(Resource::RLIMIT_NOFILE).raised().set(Resource::RLIMIT_NOFILE);
    let message =
        borsh::to_vec(&Arrival { destiny, held_jars: verified.held_jars, has_copies: verified.has_copies })?;
    let restore = |only_thread: &OnlyThread| {
        snapshot::image::restore(only_thread, &image.description.layout, image.file, &message)
    };
    OnlyThread::when_others_have_ended(restore).context("this process has other threads")?
}
