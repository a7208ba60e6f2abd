//! Keeps what zygotes leave in the runtime directory bounded.

use std::cmp::Reverse;
use std::os::fd::AsFd;

use crate::recipe::scratch;
use crate::store::runtime_dir::{
    CLASSES, CRASH, JOURNAL, LOCK, LOG, RuntimeDir, SCRATCH, SOCKET, VERDICT, VERSION,
};
use crate::store::verdict::WARM;

const MOST_FILES_OF_A_KIND: usize = 64;
const LARGEST_LOG: i64 = 256 << 10;

/// Removes the files of dead zygotes. `own` is the name of the one that asks.
pub fn tidy(directory: &RuntimeDir, own: &str) {
    for name in directory.names(LOCK).iter().filter(|name| *name != own) {
        if is_old(directory, name) && directory.holder(name).is_none() {
            // Claiming and dropping a dead zygote's name removes its files without racing a new one.
            if let Ok(Some(_claim)) = directory.claim(name) {
                scratch::remove(&directory.file(name, SCRATCH));
            }
        }
    }
    for kind in [LOG, CLASSES, VERDICT, VERSION, CRASH, JOURNAL] {
        let mut names = directory.names(kind);
        names.retain(|name| !directory.file(name.split(WARM).next().unwrap_or(name), SOCKET).exists());
        names.sort_by_cached_key(|name| {
            Reverse(directory.file(name, kind).metadata().and_then(|found| found.modified()).ok())
        });
        names.iter().skip(MOST_FILES_OF_A_KIND).for_each(|name| directory.remove(name, kind));
    }
    scratch::sweep_abandoned(&directory.root());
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
