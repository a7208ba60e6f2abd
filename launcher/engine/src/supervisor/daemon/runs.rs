//! Workers that serve a client. The supervisor reports what a worker cannot report itself.

use std::collections::HashMap;
use std::os::fd::{AsFd, BorrowedFd};

use os::Pid;
use os::limits::Limits;
use os::oom::OomScore;
use os::poll::{Readable, has_hung_up, now};
use os::process::WaitStatus;

use super::callers::Connection;
use crate::supervisor::spares::Spare;
use crate::supervisor::template_handle::TemplateHandle;
use crate::wire::channel::Channel;
use crate::wire::protocol::{Assignment, Reply, RunRequest, SpareOrder, WorkerEvent};

struct Run {
    client: Connection,
    /// `None` once the worker has closed its end.
    worker: Option<Channel<SpareOrder, WorkerEvent>>,
    template: Pid,
    /// Whether it is a run of a warm template's check.
    is_check: bool,
}

/// Something that a worker found out, and the template that it was forked from.
pub struct Report {
    pub template: Pid,
    pub caller: Pid,
    pub event: WorkerEvent,
}

#[derive(Default)]
pub struct Runs {
    by_pid: HashMap<Pid, Run>,
    pub total: u64,
}

impl Runs {
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.by_pid.values().filter_map(|run| Some(run.worker.as_ref()?.as_fd()))
    }

    pub fn is_empty(&self) -> bool {
        self.by_pid.is_empty()
    }

    pub fn serves(&self, caller: Pid) -> bool {
        self.by_pid.values().any(|run| run.client.pid() == caller)
    }

    pub fn live(&self) -> usize {
        self.descriptors().count()
    }

    /// The number of workers whose run is over, but which may still send a report.
    pub fn exiting(&self) -> usize {
        self.by_pid
            .values()
            .filter(|run| run.worker.is_some() && has_hung_up(&run.client.channel).unwrap_or(false))
            .count()
    }

    pub fn start(
        &mut self,
        spare: Spare,
        template: &TemplateHandle,
        client: Connection,
        request: RunRequest,
    ) {
        client.tell(&Reply::Worker { pid: spare.pid, is_warm: template.spares.is_warm });
        self.total +=
            u64::from(self.assign(spare, template.pid, client, request.limits, Some(request.oom_score)));
    }

    /// For a run of a warm template's check, which is not counted.
    pub fn start_check(&mut self, spare: Spare, template: Pid, checker: Connection, limits: Limits) {
        self.assign(spare, template, checker, limits, None);
    }

    /// False if the spare is gone. The client then sees its connection close, and asks again.
    /// Only the run of a check comes without an OOM score, since it stays the kernel's first victim.
    fn assign(
        &mut self,
        spare: Spare,
        template: Pid,
        client: Connection,
        limits: Limits,
        oom_score: Option<OomScore>,
    ) -> bool {
        let is_check = oom_score.is_none();
        let (caller_pid, caller_uid) = (client.pid(), client.peer.uid());
        let cgroup_entrances = client.cgroup_entrances.clone();
        let assignment = Assignment {
            caller_pid,
            caller_uid,
            limits,
            oom_score,
            reports_pages: !is_check,
            cgroup_entrances,
            forks_java: client.forks_java,
        };
        if spare.assign(client.channel.as_fd(), assignment).is_err() {
            spare.pid.signal(libc::SIGKILL);
            return false;
        }
        self.by_pid.insert(spare.pid, Run { client, worker: Some(spare.channel), template, is_check });
        true
    }

    pub fn on_readable(&mut self, readable: &Readable) -> Vec<Report> {
        let has_data = |run: &&mut Run| run.worker.as_ref().is_some_and(|worker| readable.has(worker));
        self.by_pid.values_mut().filter(has_data).flat_map(Run::read_reports).collect()
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) -> Vec<Report> {
        let Some(run) = self.by_pid.get_mut(&child) else { return Vec::new() };
        if run.is_check && status.has_ended() {
            // A sample must leave no process behind.
            child.signal_group(libc::SIGKILL);
        }
        run.client.tell(&Reply::Changed(status));
        let reports = run.read_reports();
        if status.has_ended() {
            self.by_pid.remove(&child);
        }
        reports
    }
}

impl Run {
    fn read_reports(&mut self) -> Vec<Report> {
        let (mut reports, caller) = (Vec::new(), self.client.pid());
        while let Some(worker) = &mut self.worker {
            match worker.receive(now()) {
                Ok(Some(event)) => reports.push(Report { template: self.template, caller, event }),
                Ok(None) => break,
                Err(_) => self.worker = None,
            }
        }
        reports
    }
}
