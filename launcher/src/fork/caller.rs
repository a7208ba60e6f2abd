//! What a new process would inherit from this one.

use std::fs::File;
use std::io::PipeWriter;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};

use super::Plan;
use super::channel::{Channel, Deadline};
use super::procfs::{self, Table};
use super::protocol::{Launch, Reply};
use super::sys::descriptors::{MOST_PER_MESSAGE, closes_on_exec};
use super::sys::libc_state;
use super::sys::process::{self, LIMIT_COUNT};
use super::sys::signals::Mask;
use crate::cli::Invocation;
use os::words;

/// What a process can give up but not take back.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Limits {
    pub resources: [[u64; 2]; LIMIT_COUNT],
    pub niceness: i32,
}

impl Limits {
    pub fn current() -> Result<Self> {
        Ok(Self { resources: process::limits(), niceness: process::niceness(0)? })
    }

    /// Whether a process with these can take on `other`.
    pub fn cover(&self, other: &Self) -> bool {
        self.niceness <= other.niceness
            && self.resources.iter().zip(&other.resources).all(|([_, ours], [_, theirs])| ours >= theirs)
    }
}

pub struct Caller {
    pub status: Table,
    pub directory: PathBuf,
    pub limits: Limits,
    /// Bit n is set if descriptor n is a terminal.
    pub terminals: u8,
    pub blocked_signals: Mask,
    /// In ascending order, starting with 0, 1 and 2.
    pub descriptors: Vec<RawFd>,
    /// Closed standard descriptors. Under `java` the VM's own files take these numbers, so that
    /// using them fails and never reaches a file that the program opens later.
    stand_ins: Vec<File>,
}

impl Caller {
    /// Must come before this process opens anything that it keeps.
    pub fn observe() -> Result<Self> {
        let closed = (0..3).filter(|&number| closes_on_exec(number).is_none());
        let stand_ins =
            closed.map(|number| File::options().write(number == 0).read(number != 0).open("/dev/null"));
        let stand_ins = stand_ins.collect::<Result<_, _>>()?;
        let mut descriptors = procfs::descriptors()?;
        descriptors.retain(|&number| number < 3 || closes_on_exec(number) == Some(false));
        let most = MOST_PER_MESSAGE - 2;
        ensure!(descriptors.len() <= most, "the caller has more than {most} open descriptors");
        let status = Table::of("self", "status")?;
        let is_terminal = |stream: &dyn std::io::IsTerminal| u8::from(stream.is_terminal());
        Ok(Self {
            directory: std::env::current_dir().context("the working directory has no path")?,
            limits: Limits::current()?,
            terminals: is_terminal(&std::io::stdin())
                | is_terminal(&std::io::stdout()) << 1
                | is_terminal(&std::io::stderr()) << 2,
            blocked_signals: status.number("SigBlk", 16)?,
            status,
            descriptors,
            stand_ins,
        })
    }

    pub fn plan<'a>(&self, invocation: &'a Invocation) -> Plan<'a> {
        Plan {
            invocation,
            directory: self.directory.clone(),
            terminals: if invocation.options.runs_code_early() { self.terminals } else { 0 },
            blocked_signals: self.blocked_signals,
            is_pool: false,
        }
    }

    /// Hands all of this to a worker, which lives only as long as the returned lifeline.
    pub fn launch(
        &self,
        worker: &Channel<Launch, Reply>,
        invocation: &Invocation,
        pool_index: Option<u16>,
        deadline: Deadline,
    ) -> Result<PipeWriter> {
        let launch = Launch {
            title: invocation.as_typed.clone(),
            arguments: invocation.java.arguments.clone(),
            environment: libc_state::environment(),
            directory: words::of(&self.directory).to_vec(),
            numbers: self.descriptors.clone(),
            terminals: self.terminals,
            umask: self.status.number("Umask", 8)? as u32,
            ignored_signals: self.status.number("SigIgn", 16)?,
            pool_index,
        };
        let directory: OwnedFd = File::options().read(true).custom_flags(libc::O_PATH).open(".")?.into();
        let (watched, lifeline) = std::io::pipe()?;
        let descriptors = [&[directory.as_raw_fd(), watched.as_raw_fd()], &self.descriptors[..]].concat();
        worker.send(&launch, &descriptors, deadline)?;
        Ok(lifeline)
    }

    /// Closes this process's copies, so that a reader sees the end when the program closes its own.
    /// Standard error stays for our last words, and a terminal for job control.
    pub fn release_descriptors(self) {
        let kept = if self.terminals & 1 != 0 { &[0, 2][..] } else { &[2] };
        std::mem::forget(self.stand_ins);
        for number in self.descriptors {
            super::sys::descriptors::close_between(number, number, kept);
        }
    }
}
