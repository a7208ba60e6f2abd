//! The fork of a template that is saved, and what it does when it wakes up in a restored process.

use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use os::failure::{self, CANNOT_FORK};
use os::limits::Limits;
use os::procfs::{self, Table};
use os::{descriptors, process};
use snapshot::revive::{Forked, Forker};

use super::{control, disks};
use crate::guest::{held_jars, numbering, restoration};
use crate::spec::{Kind, Plan, portability};
use crate::wire::channel::Channel;
use crate::wire::protocol::{Arrival, Destiny, Launch, Loan, Needs, TemplateEvent};
use crate::worker::Inheritance;

/// For its channels, its lifeline and its terminal.
const DESCRIPTORS_OF_WORKER: RawFd = 8;

pub enum Resumed {
    Template(Forker),
    Alone(Forked, Box<Launch>),
}

/// One that has passed the audit. So a socket is a dead end, and what has no name is made anew by each worker.
struct Descriptor {
    number: RawFd,
    target: PathBuf,
    flags: OFlag,
    offset: i64,
}

impl Descriptor {
    fn all(except: RawFd, plan: &Plan) -> Result<Vec<Self>> {
        let describe = |number| {
            let (link, details) =
                (descriptors::link(number), Table::of("self", &format!("fdinfo/{number}"))?);
            let (target, flags) =
                (link.read_link()?, OFlag::from_bits_truncate(details.number("flags", 8)? as i32));
            ensure!(
                !target.is_absolute() || target.exists() || !plan.serves_pool(),
                "the program has {} open; close it before the checkpoint",
                target.display()
            );
            Ok(Self { number, target, flags, offset: details.number("pos", 10)? as i64 })
        };
        procfs::descriptors()?
            .into_iter()
            .filter(|&number| number > 2 && number != except)
            .map(describe)
            .collect()
    }

    fn open(&self, plan: &Plan) -> Result<()> {
        let nothing = || nix::fcntl::open("/dev/null", OFlag::O_RDONLY, Mode::empty());
        let opened = if self.target.is_absolute() {
            let creation = if self.flags.contains(OFlag::O_APPEND) { OFlag::O_CREAT } else { OFlag::empty() };
            match nix::fcntl::open(&self.target, self.flags | creation, Mode::from_bits_truncate(0o666)) {
                // The files that a zygote's template needs have been checked. Any other was a sample's, or is a held jar.
                Err(_) if !plan.serves_pool() => nothing()?,
                opened => opened.with_context(|| format!("cannot open {}", self.target.display()))?,
            }
        } else if self.target.to_string_lossy().starts_with("socket:") {
            UnixStream::pair()?.0.into()
        } else {
            nothing()?
        };
        let _ = nix::unistd::lseek(&opened, self.offset, nix::unistd::Whence::SeekSet);
        descriptors::put_at(opened, self.number, self.flags.contains(OFlag::O_CLOEXEC)).with_context(|| {
            format!("the program needs descriptor {}, which is taken or over the limit", self.number)
        })
    }
}

fn first_free_number(open: &[Descriptor]) -> RawFd {
    open.iter().map(|descriptor| descriptor.number + 1).fold(numbering::first_own_number(), RawFd::max)
}

/// Returns only in a restored process. `obstacle` is what the template has found against being saved.
pub fn lend(forked: Forked, socket: OwnedFd, template: &mut Inheritance, obstacle: Option<&str>) -> Resumed {
    let mut prepare = || {
        obstacle.map_or(Ok(()), |reason| Err(anyhow!("{reason}")))?;
        // An image names the real files, and the process that is restored from it decides anew which to release.
        for file in &mut template.files {
            file.reclaim()?;
            file.released = None;
        }
        let open = Descriptor::all(socket.as_raw_fd(), template.plan)?;
        let portable = portability::check_achieved(template.plan).and_then(|()| forked.narrow_to_baseline());
        let needs = Needs {
            descriptors: (first_free_number(&open) + DESCRIPTORS_OF_WORKER) as u64,
            largest_heap: snapshot::heap_size::largest()? as u64,
            tie_to_processor: portable.err().map(|reason| format!("{reason:#}")),
        };
        anyhow::Ok((open, needs))
    };
    let (open, loan) = match prepare() {
        Ok((open, needs)) => (Some(open), Ok((held_jars::stamps().clone(), needs))),
        Err(error) => (None, Err(format!("{error:#}"))),
    };
    let (saver, host) = (Channel::<Loan, ()>::new(socket), restoration::Host::current());
    let (Ok(()), Some(open)) = (saver.send(&loan, &[], None), open) else { process::exit_now(CANNOT_FORK) };
    let Ok((forker, message)) = snapshot::image::lend(forked, saver.into()) else {
        process::exit_now(CANNOT_FORK)
    };

    let Ok(Arrival { destiny, held_jars, has_copies }) = borsh::from_slice(&message) else {
        process::exit_now(CANNOT_FORK)
    };
    *held_jars::stamps() = held_jars;
    restoration::note(host, has_copies);
    let mut settle = || -> Result<()> {
        open.iter().try_for_each(|descriptor| descriptor.open(template.plan))?;
        template.slots.limits = Limits::current()?;
        disks::release(template.plan, &mut template.files)
    };
    match destiny {
        Destiny::Alone(launch) => {
            let refuse = |error| process::exit_now(failure::report(&super::restoring::cannot_restore(error)));
            settle().unwrap_or_else(refuse);
            Resumed::Alone(forker.without_forking(), launch)
        }
        Destiny::Template(number, account) => {
            let above = first_free_number(&open);
            control::connect(
                descriptors::take_inherited(number, above).unwrap_or_else(|_| process::exit_now(CANNOT_FORK)),
            );
            settle().unwrap_or_else(|error| control::give_up(error));
            let mut plan = template.plan.clone();
            if let Kind::Checkpoint(checkpoint) = &mut plan.kind {
                checkpoint.account = account;
                // Nothing could tell the template that follows which classes to load.
                checkpoint.saved = checkpoint.save_to.take();
            }
            template.plan = Box::leak(Box::new(plan));
            control::report(
                &TemplateEvent::Frozen { listeners: Vec::new(), delete_on_exit: Vec::new() },
                &[],
            );
            Resumed::Template(forker)
        }
    }
}
