//! Keeps code that runs a sample from changing anything outside its scratch directory.
//!
//! A guard thread judges each system call that reaches beyond the process, and so can say what was denied.
//! Landlock enforces the same rules for files a second time, inside the kernel.

use std::io::PipeWriter;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread::JoinHandle;

use anyhow::{Context, Result, ensure};
use landlock::{
    ABI, Access as _, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus, path_beneath_rules,
};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use os::Pid;
use os::watch::{Access, Call, Effect, Listener, Scope};

/// The VM writes to the second as it boots.
const WRITABLE: [&str; 2] = ["/dev/null", "/proc/self/coredump_filter"];

/// Is told of each access before it happens.
pub trait Observer: Send + 'static {
    fn on_allowed(&mut self, _access: &Access) {}

    /// `attempt` completes the sentence "The program ...".
    fn on_denied(&mut self, _attempt: String) {}
}

impl Observer for () {}

pub struct Guard {
    stop: PipeWriter,
    thread: JoinHandle<()>,
}

impl Guard {
    /// Confines the calling thread, and every thread and process that it starts from now on.
    /// Only a `trusted` sample may run where the kernel lacks Landlock.
    pub fn confine_this_thread(scratch: &Path, trusted: bool, mut observer: impl Observer) -> Result<Self> {
        let ((stopped, stop), (sender, receiver)) = (std::io::pipe()?, mpsc::sync_channel::<Listener>(0));
        let root = scratch.to_owned();
        // It starts first, so that it is not confined itself.
        let thread = std::thread::Builder::new().name("guard".into()).spawn(move || {
            let Ok(listener) = receiver.recv() else { return };
            while wait_for_call(&listener, &stopped) {
                if let Some(call) = listener.receive() {
                    listener.answer(&call, judge(&call, &root, &mut observer));
                }
            }
        })?;
        let status = restrict_writes(scratch).context("cannot apply Landlock")?;
        ensure!(
            trusted || status != RulesetStatus::NotEnforced,
            "this kernel lacks Landlock, so only bundled recipes are used"
        );
        let listener = Listener::watch_this_thread(Scope::Everything)
            .context("cannot watch system calls with seccomp")?;
        // This waits until the guard runs. A starting thread needs the dynamic loader's lock, which this one
        // will hold while it waits for the guard.
        sender.send(listener).ok().context("the guard thread is gone")?;
        Ok(Self { stop, thread })
    }

    /// From now on, every watched call of a confined thread fails.
    pub fn stop(self) {
        drop(self.stop);
        let _ = self.thread.join();
    }
}

fn restrict_writes(scratch: &Path) -> Result<RulesetStatus> {
    let writes = AccessFs::from_write(ABI::V3);
    let ruleset =
        Ruleset::default().handle_access(writes)?.scope(landlock::Scope::from_all(ABI::V6))?.create()?;
    let writable = WRITABLE.iter().map(Path::new).chain([scratch]);
    Ok(ruleset.add_rules(path_beneath_rules(writable, writes))?.restrict_self()?.ruleset)
}

/// False once `stopped` is readable or no watched thread is left. It allocates nothing, because a thread
/// that waits for the guard may hold an allocator lock.
fn wait_for_call(listener: &Listener, stopped: &impl AsFd) -> bool {
    let mut watched = [listener.as_fd(), stopped.as_fd()].map(|each| PollFd::new(each, PollFlags::POLLIN));
    while poll(&mut watched, PollTimeout::NONE) == Err(Errno::EINTR) {}
    watched.map(|each| each.revents()) == [Some(PollFlags::POLLIN), Some(PollFlags::empty())]
}

fn judge(call: &Call, scratch: &Path, observer: &mut impl Observer) -> nix::Result<()> {
    for access in &call.accesses {
        let attempt = match access {
            Access::Change { path, effect, follows_link }
                if !may_change(path, *effect, *follows_link, scratch) =>
            {
                // The VM keeps its counters and its attach socket in /tmp, and can do without them.
                let text = path.to_string_lossy();
                let is_the_vms = text.starts_with("/proc/")
                    || text.contains("/hsperfdata_")
                    || text.contains("/.java_pid");
                (!is_the_vms).then(|| format!("tried to change {path:?}"))
            }
            Access::Network => Some("tried to use the network".into()),
            // glibc tries a few of these before it reads files such as /etc/passwd by itself.
            Access::UnixSocket => return Err(Errno::ECONNREFUSED),
            Access::Signal { target } if !is_own_process(*target) => {
                Some("tried to signal another process".into())
            }
            Access::Other(number) => {
                Some(format!("made system call {number}, which reaches beyond its process"))
            }
            _ => {
                observer.on_allowed(access);
                continue;
            }
        };
        attempt.into_iter().for_each(|attempt| observer.on_denied(attempt));
        return Err(Errno::EACCES);
    }
    Ok(())
}

fn may_change(path: &Path, effect: Effect, follows_link: bool, scratch: &Path) -> bool {
    let exists = || path.symlink_metadata().is_ok();
    let fails_anyway = match effect {
        Effect::Writes => path.parent().is_some_and(|parent| !parent.exists()),
        Effect::Alters => !exists(),
        Effect::MakesDirectory => exists(),
    };
    WRITABLE.iter().any(|writable| path == Path::new(writable))
        || resolve(path, follows_link).is_some_and(|real| real.starts_with(scratch) && real != scratch)
        || fails_anyway
}

/// The file that a change to `path` reaches. `None` for a link that leads nowhere yet.
fn resolve(path: &Path, follows_link: bool) -> Option<PathBuf> {
    match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) if !(follows_link && path.is_symlink()) => {
            Some(parent.canonicalize().ok().or_else(|| resolve(parent, true))?.join(name))
        }
        _ => path.canonicalize().ok(),
    }
}

/// A confined process leads a group of its own, which its children share.
fn is_own_process(target: i32) -> bool {
    let group = nix::unistd::getpgid(Some(nix::unistd::Pid::from_raw(target)));
    target > 0 && group.map_or(true, |group| group.as_raw() == Pid::own().raw())
}
