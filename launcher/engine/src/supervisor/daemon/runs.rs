//! Workers that serve a client. The supervisor reports what a worker cannot report itself.

use std::collections::{HashMap, VecDeque};
use std::os::fd::{AsFd, BorrowedFd};

use os::Pid;
use os::limits::Limits;
use os::oom::OomScore;
use os::poll::{Readable, has_hung_up, now};
use os::process::WaitStatus;

use super::callers::Connection;
use crate::store::journal::{self, RUNS_KEPT, RunRecord};
use crate::store::score::Timestamp;
use crate::supervisor::spares::Spare;
use crate::supervisor::template_handle::TemplateHandle;
use crate::wire::channel::Channel;
use crate::wire::protocol::{Assignment, Reply, RunRequest, SpareOrder, WorkerEvent};
use crate::wire::warm::UsedLoader;

struct Run {
    client: Connection,
    /// `None` once the worker has closed its end.
    worker: Option<Channel<SpareOrder, WorkerEvent>>,
    template: Pid,
    /// `None` for a run of a warm template's check.
    record: Option<RunRecord>,
    /// Whether the journal has been told that it has started.
    is_in_journal: bool,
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
    /// Runs that have ended, and are not in the journal yet.
    ended: VecDeque<RunRecord>,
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
        let worker = spare.pid;
        client.tell(&Reply::Worker { pid: worker, is_warm: template.spares.is_warm });
        self.assign(spare, template.pid, client, request.limits, Some(request.oom_score));
        // The run has its worker, so none of this delays it.
        let Some(Run { client, record, .. }) = self.by_pid.get_mut(&worker) else { return };
        let (served, shortfall) = template.service();
        self.total += 1;
        *record = Some(RunRecord {
            started: Timestamp::now(),
            pids: vec![client.pid(), worker],
            ancestors: if request.is_child { journal::ancestors_of(client.pid()) } else { Vec::new() },
            directory: String::from_utf8_lossy(&request.directory).into(),
            served,
            reasons: shortfall.into_iter().chain(client.not_warm.take()).collect(),
            micros: None,
            zygote: Some(Pid::own()),
            build: client.build.take(),
        });
    }

    /// Whether this is the worker of a user's run.
    pub fn has_worker(&self, child: Pid) -> bool {
        self.by_pid.get(&child).is_some_and(|run| run.record.is_some())
    }

    pub fn has_news(&self) -> bool {
        !self.ended.is_empty() || self.by_pid.values().any(|run| run.record.is_some() && !run.is_in_journal)
    }

    /// The runs that have started or ended since the last call.
    pub fn take_news(&mut self) -> Vec<RunRecord> {
        let mut news = Vec::from(std::mem::take(&mut self.ended));
        for Run { client, record, is_in_journal, .. } in self.by_pid.values_mut() {
            let Some(record) = record.as_mut().filter(|it| !*is_in_journal || it.micros.is_some()) else {
                continue;
            };
            if record.ancestors.is_empty() {
                record.ancestors = journal::ancestors_of(client.pid());
            }
            news.push(record.clone());
            *is_in_journal = true;
        }
        news
    }

    /// For a run of a warm template's check, which is not counted.
    pub fn start_check(&mut self, spare: Spare, template: Pid, checker: Connection, limits: Limits) {
        self.assign(spare, template, checker, limits, None);
    }

    /// If the spare is gone, the client sees its connection close, and asks again.
    /// Only the run of a check comes without an OOM score, since it stays the kernel's first victim.
    fn assign(
        &mut self,
        spare: Spare,
        template: Pid,
        client: Connection,
        limits: Limits,
        oom_score: Option<OomScore>,
    ) {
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
            return spare.pid.signal(libc::SIGKILL);
        }
        self.by_pid.insert(
            spare.pid,
            Run { client, worker: Some(spare.channel), template, record: None, is_in_journal: false },
        );
    }

    pub fn on_readable(&mut self, readable: &Readable) -> Vec<Report> {
        let has_data = |run: &&mut Run| run.worker.as_ref().is_some_and(|worker| readable.has(worker));
        self.by_pid.values_mut().filter(has_data).flat_map(Run::read_reports).collect()
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) -> Vec<Report> {
        let Some(run) = self.by_pid.get_mut(&child) else { return Vec::new() };
        if run.record.is_none() && status.has_ended() {
            // A sample must leave no process behind.
            child.signal_group(libc::SIGKILL);
        }
        run.client.tell(&Reply::Changed(status));
        let reports = run.read_reports();
        if status.has_ended() {
            run.note_end(Vec::new());
            self.ended.extend(self.by_pid.remove(&child).and_then(|run| run.record));
            self.ended.drain(..self.ended.len().saturating_sub(RUNS_KEPT));
        }
        reports
    }
}

impl Run {
    fn note_end(&mut self, loaders: Vec<UsedLoader>) {
        if let Some(record) = self.record.as_mut().filter(|record| record.micros.is_none()) {
            record.micros = Some(self.client.arrived.elapsed().as_micros() as u64);
            if let Some(build) = &mut record.build {
                build.loaders = loaders;
            }
        }
    }

    fn read_reports(&mut self) -> Vec<Report> {
        let (mut reports, caller) = (Vec::new(), self.client.pid());
        while let Some(worker) = &mut self.worker {
            match worker.receive(now()) {
                Ok(Some(WorkerEvent::Ended(loaders))) => self.note_end(loaders),
                Ok(Some(event)) => reports.push(Report { template: self.template, caller, event }),
                Ok(None) => break,
                Err(_) => self.worker = None,
            }
        }
        reports
    }
}
