//! Keeps code that runs a sample from changing anything outside its scratch directory.
//!
//! A guard thread judges each system call that reaches beyond the process, and so can say what was denied.
//! Landlock enforces the same rules for files a second time, inside the kernel.

use std::fs::Metadata;
use std::io::PipeWriter;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread::JoinHandle;

use anyhow::{Context, Result, ensure};
use jvm::Invocation;
use landlock::{
    ABI, Access as _, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus, path_beneath_rules,
};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use os::watch::{Access, Call, Effect, Listener, Scope};
use os::words::Word;
use os::{Pid, procfs};

use crate::recipe::hollowing::Hollowing;
use crate::spec::Rehearsal;
use crate::spec::vm_inputs::VmInputs;

/// The VM writes to the second as it boots.
const WRITABLE: [&str; 2] = ["/dev/null", "/proc/self/coredump_filter"];

/// Something that a sample tried and was not allowed to do.
#[derive(Clone, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub enum Denial {
    /// Programs look up their host's name or ask for updates, and do without an answer.
    Network,
    /// The text completes the sentence "The program ...".
    Other(String),
}

impl Denial {
    /// Keeps the first denial, unless that is only of the network.
    pub fn note_in(self, first: &mut Option<Self>) {
        first.take_if(|earlier| *earlier == Self::Network);
        first.get_or_insert(self);
    }

    /// What the program did, if that is to be held against its sample.
    pub fn fault(&self, has_failed: bool) -> Option<&str> {
        match self {
            Self::Network => has_failed.then_some("tried to use the network"),
            Self::Other(attempt) => Some(attempt),
        }
    }
}

/// Is told of each access before it happens.
pub trait Observer: Send + 'static {
    fn on_allowed(&mut self, _thread: Pid, _access: &Access) {}

    fn on_denied(&mut self, _denial: Denial) {}
}

impl Observer for () {}

pub struct Guard {
    stop: PipeWriter,
    thread: JoinHandle<()>,
}

impl Guard {
    /// Confines the calling thread, and every thread and process that it starts from now on.
    pub fn confine_this_thread(rehearsal: &Rehearsal, mut observer: impl Observer) -> Result<Self> {
        let ((stopped, stop), (sender, receiver)) = (std::io::pipe()?, mpsc::sync_channel::<Listener>(0));
        let (root, hollowing) =
            (rehearsal.scratch.clone(), Hollowing::new(&rehearsal.recipe.description, &rehearsal.scratch));
        // It starts first, so that it is not confined itself.
        let thread = std::thread::Builder::new().name("guard".into()).spawn(move || {
            let Ok(listener) = receiver.recv() else { return };
            while wait_for_call(&listener, &stopped) {
                if let Some(call) = listener.receive() {
                    let verdict = judge(&call, &root, &mut observer);
                    listener.answer(&call, verdict.and_then(|()| hollowing.prepare(&call.accesses)));
                }
            }
        })?;
        let status = restrict_writes(&rehearsal.scratch).context("cannot apply Landlock")?;
        ensure!(
            rehearsal.is_trusted() || status != RulesetStatus::NotEnforced,
            "this kernel lacks Landlock, so only the samples of bundled recipes are used"
        );
        let listener = Listener::watch_this_thread(Scope::Everything)?;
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
                if !may_change(call.thread, path, *effect, *follows_link, scratch) =>
            {
                // The VM keeps its counters and its attach socket in /tmp, and can do without them.
                let text = path.to_string_lossy();
                let is_the_vms = text.starts_with("/proc/")
                    || text.contains("/hsperfdata_")
                    || text.contains("/.java_pid");
                (!is_the_vms).then(|| format!("tried to change {path:?}"))
            }
            Access::Read(path) if takes_data_away(call.thread, path, scratch) => {
                Some(format!("tried to read from the pipe or device {path:?}"))
            }
            Access::Network => {
                observer.on_denied(Denial::Network);
                None
            }
            // glibc tries a few of these before it reads files such as /etc/passwd by itself.
            Access::UnixSocket => return Err(Errno::ECONNREFUSED),
            Access::Signal { target } if !is_own_process(*target) => {
                Some("tried to signal another process".into())
            }
            Access::Other(number) => {
                Some(format!("made system call {number}, which reaches beyond its process"))
            }
            _ => {
                observer.on_allowed(call.thread, access);
                continue;
            }
        };
        attempt.into_iter().for_each(|attempt| observer.on_denied(Denial::Other(attempt)));
        return Err(Errno::EACCES);
    }
    Ok(())
}

fn may_change(thread: Pid, path: &Path, effect: Effect, follows_link: bool, scratch: &Path) -> bool {
    let Some(real) = resolve(thread, path, follows_link) else { return false };
    let exists = |path: &Path| path.symlink_metadata().is_ok();
    // A descriptor's link in /proc leads to its file even if that has lost its name.
    let fails_anyway = !path.starts_with("/proc")
        && match effect {
            Effect::Writes => real.parent().is_some_and(|parent| !exists(parent)),
            Effect::Alters => !exists(&real) && !real.starts_with("/proc"),
            Effect::MakesDirectory => exists(&real),
        };
    WRITABLE.iter().any(|writable| path == Path::new(writable))
        || (real.starts_with(scratch) && real != scratch)
        || fails_anyway
}

/// Whoever reads a named pipe or a serial line takes the data from its rightful reader.
fn takes_data_away(thread: Pid, path: &Path, scratch: &Path) -> bool {
    /// The major numbers of `/dev/null` and its kin, and of `/dev/tty` and `/dev/ptmx`.
    const HARMLESS_DEVICES: [u64; 2] = [1, 5];
    let is_stream = |found: Metadata| {
        let kind = found.file_type();
        kind.is_fifo()
            || (kind.is_char_device() && !HARMLESS_DEVICES.contains(&nix::sys::stat::major(found.rdev())))
    };
    // Most paths are ruled out without the slower look at each of their parts.
    path.metadata().is_ok_and(is_stream)
        && !["/proc/self/fd", "/dev/fd", "/dev/stdin"].iter().any(|own| path.starts_with(own))
        && resolve(thread, path, true).is_none_or(|real| !real.starts_with(scratch))
}

/// The file that `thread` reaches by an absolute path, whether it exists or not. For the guard, `/proc/self`
/// would be another process. `None` if there are too many links.
fn resolve(thread: Pid, path: &Path, follows_link: bool) -> Option<PathBuf> {
    const MOST_LINKS: usize = 40;
    let reversed =
        |path: &Path| path.components().rev().map(|part| part.as_os_str().to_owned()).collect::<Vec<_>>();
    let (mut real, mut rest, mut links) = (PathBuf::new(), reversed(path), 0);
    while let Some(part) = rest.pop() {
        if part == ".." {
            real.pop();
        } else if real == Path::new("/proc") && (part == "self" || part == "thread-self") {
            real.push(thread.to_string());
        } else if let Some(target) =
            real.join(&part).read_link().ok().filter(|_| follows_link || !rest.is_empty())
        {
            links += 1;
            rest.extend(reversed(&target));
        } else if part != "." {
            real.push(part);
        }
        if links > MOST_LINKS {
            return None;
        }
    }
    Some(real)
}

/// Rehearsing leaves the processors to the user's own work. This applies to the calling thread, and what it starts.
pub fn lower_priority() -> Result<()> {
    const ADDED_NICENESS: i32 = 10;
    let current = os::limits::Limits::current()?;
    let mut lowered = current.clone();
    lowered.niceness += ADDED_NICENESS;
    Ok(lowered.apply(&current, &[Pid::own_thread()])?)
}

/// Kills what the samples have left running. This process must lead their group.
pub fn end_leftover_processes() {
    procfs::group_members(Pid::own())
        .into_iter()
        .filter(|&pid| pid != Pid::own())
        .for_each(|pid| pid.signal(libc::SIGKILL));
}

/// Options that tell a confined VM who its user is. It cannot ask a name service itself.
pub fn user_options(invocation: &Invocation) -> Vec<Word> {
    let Some([name, home]) = os::account::own_name_and_home() else { return Vec::new() };
    let given = VmInputs::of(invocation);
    // For a shorter path, newer JDKs take the variable HOME.
    let known =
        [(&b"-Duser.name="[..], &name[..]), (b"-Duser.home=", if home.len() > 1 { &home[..] } else { b"" })];
    let missing = known
        .into_iter()
        .filter(|(option, value)| !value.is_empty() && given.values(option).next().is_none());
    missing.map(|(option, value)| [option, value].concat()).collect()
}

/// A confined process leads a group of its own, which its children share.
fn is_own_process(target: i32) -> bool {
    let group = nix::unistd::getpgid(Some(nix::unistd::Pid::from_raw(target)));
    target > 0 && group.map_or(true, |group| group.as_raw() == Pid::own().raw())
}
