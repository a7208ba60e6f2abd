//! Takes on the caller's descriptors, directory, environment, limits and signal dispositions.

use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use anyhow::{Context, Result, bail, ensure};
use libc::{SIGHUP, SIGINT, SIGTERM};
use nix::sys::stat::{Mode, umask};

use super::Heritage;
use crate::fork::caller::Limits;
use crate::fork::protocol::Launch;
use crate::fork::sys::revive::Held;
use crate::fork::sys::{descriptors, libc_state, process, signals};
use crate::fork::template::resources;
use os::words;

/// Returns the lifeline, which must stay open.
pub fn adopt(
    launch: &Launch,
    sent: Vec<OwnedFd>,
    limits: &Limits,
    held: &Held,
    heritage: &Heritage,
) -> Result<OwnedFd> {
    ensure!(sent.len() == launch.numbers.len() + 2, "the run came with the wrong number of descriptors");
    let mut sent = sent.into_iter();
    let (Some(directory), Some(lifeline)) = (sent.next(), sent.next()) else {
        bail!("the run came with no lifeline")
    };
    nix::unistd::fchdir(directory).context("cannot enter the working directory")?;
    let lifeline = resources::lift(lifeline)?;
    descriptors::die_with_writer(lifeline.as_fd())?;
    place(sent.collect(), &launch.numbers)?;

    umask(Mode::from_bits_truncate(launch.umask));
    apply(limits, &heritage.limits, &held.tids)?;
    ignore(launch.ignored_signals);

    let environment = libc_state::replace_environment(held, &launch.environment);
    heritage.memory_map.retitle(&launch.title, environment);
    let program =
        launch.title.first().and_then(|program| words::path(program).file_name()).unwrap_or_default();
    nix::sys::prctl::set_name(&CString::new(program.as_encoded_bytes())?)?;
    Ok(lifeline)
}

/// Gives each descriptor the number that it has in the caller.
fn place(mut sent: Vec<OwnedFd>, numbers: &[i32]) -> Result<()> {
    let highest = numbers.iter().copied().max().unwrap_or(0);
    if highest > 2 {
        let clear_of_all = |sent: OwnedFd| descriptors::duplicate(sent.as_raw_fd(), highest + 1);
        sent = sent.into_iter().map(clear_of_all).collect::<Result<_, _>>().context("out of descriptors")?;
    }
    for (descriptor, &number) in sent.iter().zip(numbers) {
        let is_free = number <= 2 || descriptors::closes_on_exec(number).is_none();
        ensure!(is_free, "the caller's descriptor {number} is in use in the zygote");
        descriptors::install(descriptor.as_fd(), number, false)?;
    }
    Ok(())
}

fn apply(wanted: &Limits, current: &Limits, tids: &[i32]) -> Result<()> {
    for (resource, (&[soft, hard], current)) in wanted.resources.iter().zip(&current.resources).enumerate() {
        // HotSpot raises this one at boot.
        let limit = [if resource == libc::RLIMIT_NOFILE as usize { hard } else { soft }, hard];
        if limit != *current {
            process::set_limit(resource, limit)
                .with_context(|| format!("cannot set resource limit {resource}"))?;
        }
    }
    if wanted.niceness != current.niceness {
        tids.iter()
            .try_for_each(|&tid| process::set_niceness(tid, wanted.niceness))
            .context("cannot set niceness")?;
    }
    Ok(())
}

/// HotSpot leaves the three shutdown signals ignored if it finds them so, and takes over its others.
fn ignore(mask: signals::Mask) {
    let stays_ignored =
        |&signal: &i32| matches!(signal, SIGHUP | SIGINT | SIGTERM) || !signals::has_handler(signal);
    // The JDK resets SIGCHLD before it starts a process, which may have happened in the zygote.
    signals::members(mask & !signals::bit(libc::SIGCHLD)).filter(stays_ignored).for_each(signals::ignore);
}
