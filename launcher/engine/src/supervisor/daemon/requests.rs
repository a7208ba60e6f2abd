//! Answers a daemon's clients: it reports its status, and decides whether it may serve a run.

use std::time::Duration;

use anyhow::ensure;
use os::Pid;
use os::procfs::Table;

use super::callers::Connection;
use super::placement::Verdict;
use super::{Daemon, End};
use crate::image::shelf::Kind;
use crate::spec::identity::Identity;
use crate::wire::protocol::{Reply, Request, RunRequest};
use crate::wire::status::{Details, State, Status};

impl Daemon<'_> {
    pub(super) fn on_request(&mut self, client: Connection, request: Request) {
        match request {
            Request::Status => self.on_status_request(&client),
            Request::Journal => {
                self.report();
                self.on_status_request(&client);
            }
            Request::Run(request) => self.on_run_request(client, *request),
        }
    }

    fn on_run_request(&mut self, mut client: Connection, request: RunRequest) {
        let pid = client.peer.pid();
        let identity = Table::of(pid, "status").and_then(|status| Identity::of(pid, &status));
        let has_higher_limits = !self.requirements.caller.limits.cover(&request.limits);
        let is_better_protected = !self.requirements.caller.oom_score.covers(request.oom_score);
        let checked = identity.and_then(|identity| {
            self.requirements.identity.check_equal(&identity)?;
            ensure!(
                !(has_higher_limits && self.foreground),
                "the caller has higher limits or priority than the zygote"
            );
            Ok(())
        });
        // A foreground zygote was put in its cgroup on purpose, so its workers stay there.
        match checked.map(|()| (!self.foreground).then(|| self.placement.judge(Pid::from_raw(pid)))) {
            Err(reason) => return client.decline(&reason),
            Ok(Some(Verdict::OtherScope(scope))) => return client.tell(&Reply::OtherScope(scope)),
            Ok(Some(Verdict::Serve(entrances))) => client.cgroup_entrances = entrances,
            Ok(Some(Verdict::Outdated)) => {
                self.end = Some(End::Retired("the cgroup's limits have changed".into()))
            }
            Ok(None) if is_better_protected => return client.tell(&Reply::OtherScope(0)),
            Ok(None) => {}
        }
        if request.key != self.requirements.key.exact {
            self.end.get_or_insert(End::Retired("the launcher or a wildcard's directory has changed".into()));
        } else if has_higher_limits || is_better_protected {
            self.end.get_or_insert(End::Retired(
                "the zygote had lower limits or priority than its caller".into(),
            ));
        } else if request.prepares && !self.requirements.plan.spec.prepares && !self.foreground {
            self.end.get_or_insert(End::Retired(
                "--prepare needs templates that other processors can run".into(),
            ));
        }
        self.idle_time = request.idle_seconds.map(Duration::from_secs).or(self.idle_time);
        self.accounting.on_run_request(request.waits_for_boot);
        self.warm.no_room = self.accounting.obstacle_to_warming(request.prepares);
        if request.surroundings.is_some() {
            self.templates.allow_risks();
        }
        if request.prepares {
            self.templates.prepared_by =
                Some(request.surroundings.clone().unwrap_or_else(|| self.requirements.surroundings()));
            self.boot_gate.on_run_request(true);
        }
        // A rehearsal must not get ahead of the exact template, or start in a zygote that is about to retire.
        let has_exact = self.templates.is_ready() || self.templates.has_image();
        match self.end {
            None => self.warm.on_run_request(client, request, has_exact, &mut self.waiting),
            Some(_) => self.waiting.push(client, request),
        }
    }

    fn on_status_request(&mut self, client: &Connection) {
        let (spec, current) = (&self.requirements.plan.spec, self.templates.succession.serving.as_ref());
        let exiting = self.runs.exiting();
        let state = match (self.templates.is_ready(), exiting > 0 || self.templates.is_learning()) {
            (false, _) => State::Starting,
            (true, true) => State::Learning,
            (true, false) => State::Ready,
        };
        let details = Details {
            jdk: spec.invocation.jdk.home.to_string_lossy().into_owned(),
            program: String::from_utf8_lossy(spec.program()).into_owned(),
            age_seconds: self.started.elapsed().as_secs(),
            runs: self.runs.total,
            workers: (self.runs.live() - exiting) as u64,
            learned_classes: self.templates.learned_classes() as u64,
            template_pid: current.map(|current| current.pid),
            spare_pids: current.map(|current| current.spares.pids()).unwrap_or_default(),
            warm: self.warm.status(),
            pinned_mount: self.pinning.mount.as_ref().map(|mount| mount.to_string_lossy().into_owned()),
            images: [(Kind::Exact, self.templates.image_status()), (Kind::Warm, self.warm.image_status())]
                .into_iter()
                .filter_map(|(kind, status)| Some((kind.name().into(), status?)))
                .collect(),
            // The client works out the rest, because that is slow and would hold up runs here.
            ..Details::default()
        };
        if let Ok(text) = serde_json::to_string(&Status { pid: Pid::own(), state, details: Some(details) }) {
            client.tell(&Reply::Status(text));
        }
    }
}
