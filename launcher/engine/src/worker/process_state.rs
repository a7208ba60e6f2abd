//! Takes on the caller's descriptors, directory, environment, limits and signal dispositions.

use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use anyhow::{Context, Result, bail, ensure};
use libc::{SIGHUP, SIGINT, SIGTERM};
use nix::sys::stat::{Mode, umask};
use os::limits::{Limits, Resource};
use os::signals::{self, SignalSet};
use os::{descriptors, libc_state, words};
use snapshot::revive::Held;

use super::Inheritance;
use crate::guest::{children, numbering};
use crate::wire::protocol::Launch;

/// Returns the lifeline, which must stay open.
pub fn adopt_descriptors(launch: &Launch, sent: Vec<OwnedFd>, template: &Inheritance) -> Result<OwnedFd> {
    ensure!(
        sent.len()
            == launch.numbers.len()
                + 2
                + usize::from(launch.has_terminal)
                + usize::from(launch.starts_children),
        "the run came with the wrong number of descriptors"
    );
    let mut sent = sent.into_iter();
    let (Some(directory), Some(lifeline)) = (sent.next(), sent.next()) else {
        bail!("the run came with no lifeline")
    };
    nix::unistd::fchdir(directory).context("cannot enter the working directory")?;
    let lifeline = numbering::move_up(lifeline)?;
    descriptors::kill_on_hangup(lifeline.as_fd(), descriptors::Victim::ThisProcess)?;
    if launch.starts_children
        && let Some(channel) = sent.next_back()
    {
        children::start_through(numbering::move_up(channel)?, template.plan.spec.invocation.jdk.version);
    }
    if launch.has_terminal
        && let Some(terminal) = sent.next_back()
    {
        os::dev_tty::provide(numbering::move_up(terminal)?);
    }
    place(sent.collect(), &launch.numbers)?;
    Ok(lifeline)
}

pub fn adopt_settings(launch: &Launch, limits: &Limits, held: &Held, template: &Inheritance) -> Result<()> {
    umask(Mode::from_bits_truncate(launch.umask));
    // HotSpot raises the limit on open files as it boots.
    let open_files = limits.get(Resource::RLIMIT_NOFILE).raised();
    let limits = limits.clone().with(Resource::RLIMIT_NOFILE, open_files);
    limits
        .apply(&template.slots.limits, &held.tids)
        .context("cannot take on the caller's limits and priority")?;
    ignore(launch.ignored_signals);

    let environment = libc_state::replace_environment(&held.only_thread, &launch.environment);
    template.slots.memory_map.retitle(&held.only_thread, &launch.title, environment);
    let program =
        launch.title.first().and_then(|program| words::path(program).file_name()).unwrap_or_default();
    Ok(nix::sys::prctl::set_name(&CString::new(program.as_encoded_bytes())?)?)
}

/// Gives each descriptor the number that it has in the caller.
fn place(mut sent: Vec<OwnedFd>, numbers: &[i32]) -> Result<()> {
    let highest = numbers.iter().copied().max().unwrap_or(0);
    if highest > 2 {
        let clear_of_all = |sent: OwnedFd| descriptors::duplicate(sent.as_raw_fd(), highest + 1);
        sent = sent.into_iter().map(clear_of_all).collect::<Result<_, _>>().context("out of descriptors")?;
    }
    for (descriptor, &number) in sent.iter().zip(numbers) {
        descriptors::inherit_as(descriptor.as_fd(), number)
            .with_context(|| format!("the caller's descriptor {number} is in use in the zygote"))?;
    }
    Ok(())
}

/// HotSpot leaves the three shutdown signals ignored if it finds them so, and takes over its others.
fn ignore(ignored: SignalSet) {
    let stays_ignored =
        |&signal: &i32| matches!(signal, SIGHUP | SIGINT | SIGTERM) || !signals::has_handler(signal);
    // The JDK resets SIGCHLD before it starts a process, which may have happened in the zygote.
    ignored.without(libc::SIGCHLD).iter().filter(stays_ignored).for_each(signals::ignore);
}
