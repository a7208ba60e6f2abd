//! Keeps the number of zygotes, and what they leave in the runtime directory, bounded.

use std::cmp::Reverse;
use std::os::fd::AsFd;

use crate::spec::settings;
use crate::store::runtime_dir::{CLASSES, LOCK, LOG, REFUSAL, RuntimeDir, SOCKET};

const DEFAULT_MOST_ZYGOTES: u32 = 8;
const MOST_FILES_OF_A_KIND: usize = 64;
const LARGEST_LOG: i64 = 256 << 10;

/// Makes room for the zygote called `own`.
pub fn make_room(directory: &RuntimeDir, own: &str) {
    let mut others = Vec::new();
    for name in directory.names(LOCK).into_iter().filter(|name| name != own) {
        match directory.holder(&name) {
            Some(holder) => others.push(holder),
            // Claiming and dropping a dead zygote's name removes its files without racing a new one.
            None if is_old(directory, &name) => drop(directory.claim(&name)),
            None => {}
        }
    }
    others.retain(|holder| !holder.name.ends_with("-fg") && holder.pid.is_visible());
    others.sort_by_key(|holder| Reverse(holder.last_used));
    for holder in
        others.iter().skip(settings::number("LAUNCHER_MAX_ZYGOTES", DEFAULT_MOST_ZYGOTES) as usize - 1)
    {
        tracing::info!("evicting zygote {}", holder.pid);
        [libc::SIGTERM, libc::SIGCONT].into_iter().for_each(|signal| holder.pid.signal(signal));
    }
    for kind in [LOG, CLASSES, REFUSAL] {
        let mut names = directory.names(kind);
        names.retain(|name| !directory.file(name, SOCKET).exists());
        names.sort_by_cached_key(|name| {
            Reverse(directory.file(name, kind).metadata().and_then(|found| found.modified()).ok())
        });
        names.iter().skip(MOST_FILES_OF_A_KIND).for_each(|name| directory.remove(name, kind));
    }
}

/// A young lock file may be one that a new supervisor is about to lock.
fn is_old(directory: &RuntimeDir, name: &str) -> bool {
    let modified = directory.file(name, LOCK).metadata().and_then(|found| found.modified());
    modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age.as_secs() > 60))
}

/// Starts the log afresh once it is large. It is this process's standard error.
pub fn trim_log() {
    let log = std::io::stderr();
    if nix::sys::stat::fstat(log.as_fd()).is_ok_and(|found| found.st_size > LARGEST_LOG) {
        let _ = nix::unistd::ftruncate(log, 0);
    }
}
