//! A child process that does one piece of slow work, such as checking or saving a template, and reports on a channel.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result};
use borsh::{BorshDeserialize, BorshSerialize};
use os::Pid;
use os::poll::{Deadline, Readable, has_hung_up, now};
use os::process::{self, StandardStreams};

use crate::guest::set_title;
use crate::spec::Spec;
use crate::wire::channel::Channel;

/// What a helper does. It gets its data, its descriptors and a channel for early reports, and returns the last report.
pub type HelperMain<Data, Report> = fn(Data, Vec<OwnedFd>, &Channel<Report, ()>) -> Report;

/// The process is killed when this is dropped.
pub struct Helper<Report> {
    role: &'static str,
    pub pid: Pid,
    channel: Channel<(), Report>,
}

impl<Report: BorshSerialize + BorshDeserialize + 'static> Helper<Report> {
    /// `ps` shows it as the `role` for this program.
    pub fn start<Data: Clone + 'static>(
        role: &'static str,
        spec: &Spec,
        data: Data,
        mut kept: Vec<OwnedFd>,
        work: HelperMain<Data, Report>,
    ) -> Result<Self> {
        let (channel, far) = Channel::pair()?;
        kept.push(far);
        let data = (role, spec.clone(), data, work);
        let pid = process::spawn(|| process::finish_with(data, kept, StandardStreams::Keep, run))?;
        Ok(Self { role, pid, channel })
    }

    /// `None` if the deadline passes first. Fails if the process has ended without another report.
    pub fn receive(&mut self, deadline: Deadline) -> Result<Option<Report>> {
        self.channel.receive(deadline).ok().with_context(|| format!("the {} was interrupted", self.role))
    }

    /// Those that came with the reports so far.
    pub fn take_descriptors(&mut self) -> Vec<OwnedFd> {
        self.channel.take_descriptors()
    }
}

impl<Value: BorshSerialize + BorshDeserialize + 'static> Helper<Result<Value, String>> {
    /// The report, if it has arrived. A process that has ended without one has failed too.
    pub fn outcome(&mut self, readable: &Readable) -> Option<Result<Value, String>> {
        if !readable.has(self) {
            return None;
        }
        self.receive(now()).unwrap_or_else(|error| Some(Err(error.to_string())))
    }
}

impl<Report> AsFd for Helper<Report> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.channel.as_fd()
    }
}

impl<Report> Drop for Helper<Report> {
    fn drop(&mut self) {
        // While its channel is open, the process has not been reaped, and so still has its id.
        if !has_hung_up(&self.channel).unwrap_or(true) {
            self.pid.signal(libc::SIGKILL);
        }
    }
}

fn run<Data, Report: BorshSerialize>(
    (role, spec, data, work): (&'static str, Spec, Data, HelperMain<Data, Report>),
    mut kept: Vec<OwnedFd>,
) -> i32 {
    let Some(parent) = kept.pop().map(Channel::new) else { return 1 };
    let _ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL);
    set_title(role, &spec);
    os::oom::make_first_victim(Pid::own());
    parent.send(&work(data, kept, &parent), &[], None).is_err().into()
}
