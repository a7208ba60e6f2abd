//! Lists and stops the zygotes of this user.

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::{Result, bail};
use os::Pid;
use os::poll::{Readable, after, has_passed};

use super::differences;
use crate::store::budget;
use crate::store::history::{History, Miss};
use crate::store::profile::Profile;
use crate::store::runtime_dir::{Holder, RuntimeDir, VERDICT, VERSION};
use crate::store::verdict::Verdict;
use crate::wire::channel::Channel;
use crate::wire::protocol::{Reply, Request};
use crate::wire::status::{State, Status};

const PATIENCE: Duration = Duration::from_secs(1);

/// Describes each of this user's zygotes.
pub fn status() -> Result<Vec<Status>> {
    let directory = RuntimeDir::open()?;
    let zygotes = Profile::all(&directory, None);
    let describe = |zygote: &Profile| {
        ask(&directory, zygote, &zygotes, &Request::Status).unwrap_or(Status {
            pid: zygote.pid,
            state: State::Silent,
            details: None,
        })
    };
    Ok(zygotes.iter().map(describe).collect())
}

/// Has each zygote write down what it knows. Returns the memory of those that have answered.
pub fn update_journals(directory: &RuntimeDir) -> BTreeMap<Pid, u64> {
    let zygotes = Profile::all(directory, None);
    let answers = zygotes.iter().filter_map(|zygote| ask(directory, zygote, &[], &Request::Journal));
    answers.filter_map(|status| Some((status.pid, status.details?.memory_bytes))).collect()
}

/// What the supervisor itself knows.
pub(super) fn ask_by_name(directory: &RuntimeDir, name: &str, patience: Duration) -> Option<Status> {
    request(directory, name, &Request::Status, patience)
}

fn request(directory: &RuntimeDir, name: &str, request: &Request, patience: Duration) -> Option<Status> {
    let mut supervisor = Channel::new(directory.connect(name).ok()??);
    supervisor.post(request).ok()?;
    let Reply::Status(text) = supervisor.receive(after(patience)).ok()?? else { return None };
    serde_json::from_str(&text).ok()
}

fn ask(directory: &RuntimeDir, zygote: &Profile, zygotes: &[Profile], question: &Request) -> Option<Status> {
    let mut status = request(directory, &zygote.name, question, PATIENCE)?;
    let details = status.details.as_mut()?;
    let pids = [&status.pid]
        .into_iter()
        .chain(&details.template_pid)
        .chain(&details.spare_pids)
        .chain(details.warm.iter().flat_map(|warm| &warm.pids));
    details.memory_bytes = budget::memory_of(pids.copied());
    details.differs_in = differences::among(zygote, zygotes);
    Some(status)
}

/// The runs of the last hour that asked to be forked and were not, newest first.
pub fn recent_misses() -> Result<Vec<Miss>> {
    Ok(History::read(&RuntimeDir::open()?).recent_misses())
}

/// Stops every zygote, and forgets the refusals, the versions and the history of use.
pub fn stop_all() -> Result<()> {
    let directory = RuntimeDir::open()?;
    for name in directory.names(VERDICT) {
        // A pass stays, because it only informs --recipes.
        if Verdict::read(&directory, &name).is_none_or(|verdict| verdict.reason.is_some()) {
            directory.remove(&name, VERDICT);
        }
    }
    directory.names(VERSION).iter().for_each(|name| directory.remove(name, VERSION));
    let stopped = stop_holders(&directory, directory.holders(None));
    // This comes last, because each zygote adds to the history as it ends.
    History::forget(&directory);
    crate::store::delete_abandoned_scratch();
    stopped
}

/// Stops these zygotes. If one of the processes is not a zygote, it stops none.
pub fn stop(pids: &[Pid]) -> Result<()> {
    let directory = RuntimeDir::open()?;
    let mut holders = directory.holders(None);
    holders.retain(|holder| pids.contains(&holder.pid));
    if let Some(unknown) = pids.iter().find(|&&pid| holders.iter().all(|holder| holder.pid != pid)) {
        bail!("process {unknown} is not one of your zygotes; see --status");
    }
    stop_holders(&directory, holders)
}

/// Uses only locks and signals, which every version honours. Running workers finish.
fn stop_holders(directory: &RuntimeDir, mut holders: Vec<Holder>) -> Result<()> {
    let exits: Vec<_> = holders.iter().filter_map(|holder| holder.pid.watch().ok()).collect();
    for signals in [&[libc::SIGTERM, libc::SIGCONT][..], &[libc::SIGKILL]] {
        holders.iter().for_each(|holder| signals.iter().for_each(|&signal| holder.pid.signal(signal)));
        let deadline = after(PATIENCE);
        while !holders.is_empty() && !has_passed(deadline) {
            std::thread::sleep(Duration::from_millis(2));
            holders.retain(|holder| directory.holder(&holder.name).is_some_and(|now| now.pid == holder.pid));
        }
    }
    // One that still has workers stays until they finish.
    let deadline = after(PATIENCE / 2);
    for exit in &exits {
        Readable::wait([exit.as_fd()], deadline)?;
    }
    let pids: Vec<_> = holders.iter().map(|holder| holder.pid.raw()).collect();
    anyhow::ensure!(pids.is_empty(), "these zygotes did not stop: {pids:?}");
    Ok(())
}
