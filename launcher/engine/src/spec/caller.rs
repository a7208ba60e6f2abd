//! What a new process would inherit from this one.

use std::fs::File;
use std::io::PipeWriter;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use os::attributes::{self, Attributes};
use os::descriptors::{self, MOST_PER_MESSAGE, closes_on_exec};
use os::keyrings::{Invitation, Session};
use os::limits::Limits;
use os::oom::OomScore;
use os::poll::Deadline;
use os::procfs::{self, Table};
use os::signals::SignalSet;
use os::terminal::Terminals;
use os::{libc_state, words};

use super::Spec;
use crate::wire::channel::Channel;
use crate::wire::protocol::{Launch, PerRun, Reply};

/// Files that occupy the numbers of closed standard streams, opened so that using them fails.
///
/// Under `java` the VM's own files take these numbers, so a program that writes to a closed stream gets
/// an error and never reaches a file that it opened later.
pub struct StandIns {
    _files: Vec<File>,
}

impl StandIns {
    /// Must come before this process opens anything that it keeps.
    pub fn open() -> Result<Self> {
        let closed = (0..3).filter(|&number| closes_on_exec(number).is_none());
        let files =
            closed.map(|number| File::options().write(number == 0).read(number != 0).open("/dev/null"));
        Ok(Self { _files: files.collect::<Result<_, _>>()? })
    }
}

/// What stands in for the parts of a caller's session that a worker cannot join.
#[derive(Default)]
pub struct Extras {
    /// The controlling terminal.
    pub terminal: Option<OwnedFd>,
    /// The worker's end of the channel for starting children.
    pub children: Option<OwnedFd>,
    pub keyring: Option<Invitation>,
}

#[derive(Clone)]
pub struct Caller {
    pub status: Table,
    pub directory: PathBuf,
    pub limits: Limits,
    pub terminals: Terminals,
    pub blocked_signals: SignalSet,
    /// In ascending order, starting with 0, 1 and 2.
    pub descriptors: Vec<RawFd>,
    /// Those on whose file this process holds a POSIX lock. Closing one would release it.
    locked: Vec<RawFd>,
    pub attributes: Attributes,
    pub session: Session,
    pub oom_score: OomScore,
    pub per_run: PerRun,
}

impl Caller {
    pub fn observe(_: &StandIns) -> Result<Self> {
        let mut descriptors = procfs::descriptors()?;
        descriptors.retain(|&number| number < 3 || closes_on_exec(number) == Some(false));
        let most = MOST_PER_MESSAGE - 4;
        ensure!(descriptors.len() <= most, "the caller has more than {most} open descriptors");
        let status = Table::of("self", "status")?;
        let session = Session::current(&status);
        Ok(Self {
            directory: std::env::current_dir().context("the working directory has no path")?,
            limits: Limits::current()?,
            terminals: Terminals::current(),
            blocked_signals: SignalSet::from_bits(status.number("SigBlk", 16)?),
            attributes: Attributes::current(&status, session),
            session,
            oom_score: OomScore::current(),
            status,
            locked: descriptors
                .iter()
                .copied()
                .filter(|&number| number > 2 && holds_posix_lock(number))
                .collect(),
            descriptors,
            per_run: PerRun::default(),
        })
    }

    /// Fails if this process has state that `exec` would keep and that no worker can be given.
    pub fn check_forkable(&self) -> Result<()> {
        let pending = self.status.number("SigPnd", 16)? | self.status.number("ShdPnd", 16)?;
        ensure!(pending == 0, "the caller has a signal pending");
        ensure!(!attributes::has_cpu_timer(), "the caller has a timer on its CPU time");
        ensure!(nix::sys::prctl::get_child_subreaper() != Ok(true), "the caller is a child subreaper");
        Ok(())
    }

    /// Fails if a worker would differ from `java` in a way that matters to few programs. Only a user who
    /// has required a fork gets one then.
    pub fn check_transparent(&self) -> Result<()> {
        ensure!(self.locked.is_empty(), "the caller holds a POSIX lock, which a worker would not own");
        ensure!(matches!(self.status.get("TracerPid"), "0" | ""), "the caller is being traced");
        Ok(())
    }

    pub fn describe(&self, spec: &Spec) -> Result<Launch> {
        Ok(Launch {
            title: spec.title.clone(),
            arguments: spec.invocation.java.arguments.clone(),
            environment: libc_state::environment(),
            directory: words::of(&self.directory).to_vec(),
            numbers: self.descriptors.clone(),
            terminals: self.terminals,
            umask: self.status.number("Umask", 8)? as u32,
            ignored_signals: SignalSet::from_bits(self.status.number("SigIgn", 16)?),
            pool_index: None,
            per_run: self.per_run.clone(),
            has_terminal: false,
            starts_children: false,
            keyring: None,
        })
    }

    /// Hands all of this to a worker. The kernel kills the worker when the returned lifeline is closed.
    pub fn launch(
        &self,
        worker: &Channel<Launch, Reply>,
        spec: &Spec,
        pool_index: Option<u16>,
        deadline: Deadline,
    ) -> Result<PipeWriter> {
        self.launch_with(worker, spec, pool_index, Extras::default(), deadline)
    }

    pub fn launch_with(
        &self,
        worker: &Channel<Launch, Reply>,
        spec: &Spec,
        pool_index: Option<u16>,
        Extras { terminal, children, keyring }: Extras,
        deadline: Deadline,
    ) -> Result<PipeWriter> {
        let (has_terminal, starts_children) = (terminal.is_some(), children.is_some());
        let launch = Launch { pool_index, has_terminal, starts_children, keyring, ..self.describe(spec)? };
        let directory: OwnedFd = File::options().read(true).custom_flags(libc::O_PATH).open(".")?.into();
        let (watched, lifeline) = std::io::pipe()?;
        let mut descriptors = [&[directory.as_raw_fd(), watched.as_raw_fd()], &self.descriptors[..]].concat();
        descriptors.extend(terminal.iter().chain(&children).map(AsRawFd::as_raw_fd));
        worker.send(&launch, &descriptors, deadline)?;
        Ok(lifeline)
    }

    /// Closes this process's copies, so that a reader sees the end when the program closes its own.
    /// Standard error stays open for our own errors, and a terminal on standard input for job control.
    pub fn release_descriptors(&self) {
        let is_needed =
            |number| number == 2 || (number == 0 && self.terminals.stdin) || self.locked.contains(&number);
        for &number in self.descriptors.iter().filter(|&&number| !is_needed(number)) {
            descriptors::close_inherited(number);
        }
    }
}

fn holds_posix_lock(number: RawFd) -> bool {
    if !descriptors::may_be_locked(number) {
        return false;
    }
    let details = procfs::read_or_empty("self", &format!("fdinfo/{number}"));
    details.lines().any(|line| line.starts_with("lock:") && line.contains(" POSIX "))
}
