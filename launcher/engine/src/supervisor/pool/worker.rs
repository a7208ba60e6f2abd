//! One worker of a pool, as its supervisor sees it.

use std::io::PipeWriter;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use os::Pid;
use os::poll::{Deadline, Readable, after, has_passed, now};
use os::process::WaitStatus;

use super::Timing;
use super::listeners::{Listener, Listeners};
use super::release::Release;
use super::socket_user::SocketUser;
use crate::supervisor::spares::Spare;
use crate::wire::channel::Channel;
use crate::wire::pool::{Heartbeat, WorkerOrder};
use crate::wire::pool_status::unix_time;
use crate::wire::protocol::{Assignment, Launch, Reply, SpareOrder};

const LAUNCH_TIME: Duration = Duration::from_secs(5);
const PINGS_A_TIMEOUT: u32 = 4;

/// The ways in which a worker stops answering.
pub enum Hang {
    /// The process or its VM does not run.
    Silent,
    /// The VM runs, but the program leaves connections waiting.
    NotAccepting,
}

pub struct Worker {
    pub index: u16,
    pub pid: Pid,
    pub started: Instant,
    /// The same moment on the wall clock.
    pub started_at: u64,
    pub sockets: SocketUser,
    /// What it has reported and the pool has not taken yet.
    pub reported_classes: Vec<String>,
    timing: Timing,
    /// Until then, the supervisor binds privileged ports for it. `None` if that gives it no new right.
    trusted_until: Deadline,
    orders: Option<Channel<WorkerOrder, Heartbeat>>,
    last_ping: Instant,
    owes_heartbeat: bool,
    accept_calls: u64,
    stalled_since: Option<Instant>,
    connection: Channel<Launch, Reply>,
    _lifeline: PipeWriter,
}

impl Worker {
    /// The pool is each worker's client as well as its supervisor.
    pub fn launch(spare: Spare, index: u16, release: &Release, timing: Timing) -> Result<Self> {
        let ((requests, far_requests), (orders, far_orders)) = (Channel::pair()?, Channel::pair()?);
        let (connection, far) = Channel::pair()?;
        let (caller_pid, caller_uid) = (Pid::own(), nix::unistd::getuid().as_raw());
        let limits = release.caller.limits.clone();
        let assignment = Assignment {
            caller_pid,
            caller_uid,
            limits,
            oom_score: None,
            reports_pages: false,
            cgroup_entrances: Vec::new(),
            forks_java: false,
        };
        let channels = [far_requests.as_raw_fd(), far_orders.as_raw_fd()];
        let joined = spare.channel.send(&SpareOrder::JoinPool, &channels, now());
        joined.and_then(|()| spare.assign(far.as_fd(), assignment)).context("the spare is gone")?;
        drop(far);
        release.enter()?;
        let lifeline =
            release.caller.launch(&connection, &release.plan.spec, Some(index), after(LAUNCH_TIME))?;
        Ok(Self {
            index,
            pid: spare.pid,
            started: Instant::now(),
            started_at: unix_time(),
            sockets: SocketUser::new(requests),
            reported_classes: Vec::new(),
            timing,
            trusted_until: after(timing.ready_timeout).filter(|_| release.plan.account().is_some()),
            orders: Some(orders),
            last_ping: Instant::now(),
            owes_heartbeat: false,
            accept_calls: 0,
            stalled_since: None,
            connection,
            _lifeline: lifeline,
        })
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.orders.iter().map(AsFd::as_fd).chain(self.sockets.descriptor())
    }

    pub fn on_readable(&mut self, readable: &Readable, listeners: &mut Listeners) {
        self.sockets.on_readable(readable, listeners, !has_passed(self.trusted_until));
        match self.orders.as_mut().filter(|orders| readable.has(orders)).map(|orders| orders.receive(now())) {
            Some(Ok(Some(heartbeat))) if self.owes_heartbeat => self.on_heartbeat(heartbeat),
            None | Some(Ok(None)) => {}
            // A worker closes the channel as it ends.
            Some(_) => self.orders = None,
        }
    }

    fn on_heartbeat(&mut self, Heartbeat { accept_calls, classes }: Heartbeat) {
        let has_waiting = |sockets: &[Rc<Listener>]| sockets.iter().any(|each| each.has_waiting_connection());
        let is_stalled = accept_calls == self.accept_calls
            && has_waiting(&self.sockets.accepting)
            && has_waiting(&self.still_accepting());
        self.stalled_since = is_stalled.then(|| self.stalled_since.unwrap_or(self.last_ping));
        (self.owes_heartbeat, self.accept_calls, self.reported_classes) = (false, accept_calls, classes);
    }

    /// When [`Self::check_health`] next has something to do.
    pub fn health_deadline(&self) -> Deadline {
        let timeout = self.timing.worker_timeout;
        let wait = if self.owes_heartbeat { timeout } else { timeout / PINGS_A_TIMEOUT };
        self.orders.as_ref().map(|_| self.last_ping + wait)
    }

    pub fn check_health(&mut self) -> Result<(), Hang> {
        if self.stalled_since.is_some_and(|since| self.last_ping - since >= self.timing.worker_timeout) {
            return Err(Hang::NotAccepting);
        }
        if has_passed(self.health_deadline()) {
            if self.owes_heartbeat {
                return Err(Hang::Silent);
            }
            self.order(&WorkerOrder::Ping);
            (self.last_ping, self.owes_heartbeat) = (Instant::now(), true);
        }
        Ok(())
    }

    /// A worker that cannot be reached is ending, or misses its heartbeat.
    pub fn order(&self, order: &WorkerOrder) {
        let _ = self.orders.as_ref().map(|orders| orders.post(order));
    }

    /// The sockets that it began to accept on, less those that it has closed since.
    pub fn still_accepting(&self) -> Vec<Rc<Listener>> {
        let mut sockets = self.sockets.accepting.clone();
        if !sockets.is_empty()
            && let Ok(entries) = std::fs::read_dir(format!("/proc/{}/fd", self.pid))
        {
            let open: Vec<_> = entries.flatten().flat_map(|entry| entry.path().read_link()).collect();
            // The links of another user's process may be hidden, and then nothing is known.
            let is_open = |inode| open.iter().any(|link| link.as_os_str() == &*format!("socket:[{inode}]"));
            sockets.retain(|listener| open.is_empty() || is_open(listener.inode));
        }
        sockets
    }

    /// Says why it ended.
    pub fn describe_end(&mut self, status: WaitStatus) -> String {
        match self.connection.receive(now()) {
            Ok(Some(Reply::Declined(reason))) => {
                format!("could not start: {}", reason.replace(char::is_control, " "))
            }
            _ => status.to_string(),
        }
    }
}
