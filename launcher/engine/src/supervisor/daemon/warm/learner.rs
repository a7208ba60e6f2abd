//! Takes samples from the user's own runs.
//!
//! The real run is not watched or touched. Once it is over, a process of low priority repeats the harmless part of its
//! command, confined, in an empty directory that gets each file of the project as it is needed. Those files are kept
//! only until the rehearsal is over, so a later rehearsal has each sample taken again.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;

use anyhow::{Context, Result};
use os::poll::Readable;
use os::{Pid, words};

use super::order::Order;
use super::taking::{self, Taking};
use crate::helper::Helper;
use crate::recipe::format::Sample;
use crate::recipe::lesson::Lesson;
use crate::recipe::scratch::{Scratch, Size};
use crate::spec::Plan;
use crate::store::runtime_dir::RuntimeDir;
use crate::store::samples::{self, LearnedSample};
use crate::supervisor::daemon::runs::Runs;
use crate::wire::warm::Surroundings;

/// The copies of all samples' files may take this much room, and those of one sample half of what is left.
const ROOM_FOR_COPIES: u64 = 128 << 20;

struct Task {
    lesson: Lesson,
    order: Order,
    cause: Cause,
}

enum Cause {
    /// This caller's run may still be downloading what the sample needs.
    /// It comes with the commands that the lesson stands for.
    Run(Pid, Vec<String>),
    /// The sample is known, and only its files are missing.
    Rehearsal(Box<LearnedSample>),
}

/// The sample, and the room that its files take. `None` if it is not to be rehearsed.
type LearnerReport = Result<Option<(Sample, u64)>, String>;

struct Working {
    helper: Helper<LearnerReport>,
    id: u64,
    lesson: Lesson,
    commands: Vec<String>,
    files: Scratch,
    _scratch: Scratch,
}

/// A sample that can be rehearsed.
struct Ready {
    id: u64,
    sample: Sample,
    files: Rc<Scratch>,
    bytes: u64,
}

pub struct Learner<'a> {
    plan: &'a Plan,
    pending: VecDeque<Task>,
    working: Option<Working>,
    ready: Vec<Ready>,
    /// Samples that could not be taken, and not even be marked so in the cache.
    failed: Vec<u64>,
    /// The latest run's caller.
    latest: Option<(Pid, Order)>,
}

impl<'a> Learner<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            pending: VecDeque::new(),
            working: None,
            ready: Vec::new(),
            failed: Vec::new(),
            latest: None,
        }
    }

    pub fn is_busy(&self) -> bool {
        self.working.is_some() || !self.pending.is_empty()
    }

    pub fn tasks(&self) -> usize {
        self.pending.len() + self.working.iter().count()
    }

    fn known(&self, order: &Order) -> Vec<LearnedSample> {
        order.learning().map(|(cache, _)| LearnedSample::of(cache, self.plan)).unwrap_or_default()
    }

    fn rehearsed(&self, order: &Order) -> impl Iterator<Item = LearnedSample> {
        self.known(order)
            .into_iter()
            .filter(|learned| learned.is_rehearsed() && !self.failed.contains(&learned.id))
    }

    /// Those of the samples that a template should have.
    pub fn ids(&self, order: &Order) -> Vec<u64> {
        self.rehearsed(order).map(|learned| learned.id).collect()
    }

    /// Those that are ready, and the directories that have their files.
    pub fn samples(&self, order: &Order) -> (Vec<Sample>, Vec<Rc<Scratch>>) {
        let ready =
            self.rehearsed(order).filter_map(|learned| self.ready.iter().find(|it| it.id == learned.id));
        ready.map(|ready| (ready.sample.clone(), ready.files.clone())).unzip()
    }

    /// Has the samples taken whose files are missing.
    pub fn take_again(&mut self, order: &Order) {
        let missing = self.rehearsed(order).filter(|learned| self.ready.iter().all(|it| it.id != learned.id));
        let task = |learned: LearnedSample| Task {
            lesson: learned.lesson.clone(),
            order: order.clone(),
            cause: Cause::Rehearsal(learned.into()),
        };
        let tasks: Vec<_> = missing.map(task).collect();
        self.pending.extend(tasks);
    }

    pub fn drop_files(&mut self) {
        self.ready.clear();
    }

    /// Keeps a sample out of later rehearsals, unless it can be taken again without the parts that use the network.
    pub fn refuse(&mut self, id: u64, run: &Surroundings, reason: &str) -> Result<()> {
        let all = LearnedSample::all(words::path(run.cache.as_ref().context("it was not learned")?));
        self.ready.retain(|ready| ready.id != id);
        all.into_iter().find(|learned| learned.id == id).map_or(Ok(()), |mut learned| {
            learned.refusal = (!learned.go_offline()).then(|| reason.into());
            learned.write()
        })
    }

    /// For the run that `order` was made for.
    pub fn note(&mut self, order: &Order, caller: Pid) {
        for lesson in order.lessons() {
            let known = self.known(order);
            if samples::is_wanted(&lesson, &known) {
                self.add(lesson, order, caller, &known);
            }
        }
        self.latest = order.learning().map(|_| (caller, order.clone()));
    }

    /// A sample is taken again if a change of its project has left a plug-in cold. Other changes need no rehearsal.
    pub fn note_cold_loaders(&mut self, caller: Pid, loaders: &[i32]) {
        let Some((_, order)) = self.latest.take_if(|(latest, _)| *latest == caller) else { return };
        let lessons = order.lessons();
        for mut learned in self.known(&order) {
            if lessons.iter().any(|lesson| learned.lesson.covers(lesson)) && learned.is_outdated_by(loaders) {
                self.add(learned.lesson, &order, caller, &[]);
            }
        }
    }

    fn add(&mut self, lesson: Lesson, order: &Order, caller: Pid, known: &[LearnedSample]) {
        let underway =
            self.pending.iter().map(|task| &task.lesson).chain(self.working.iter().map(|it| &it.lesson));
        if underway.clone().any(|other| other.covers(&lesson)) {
            return;
        }
        let mut commands = Vec::from_iter(order.as_typed(&lesson));
        let others = known.iter().filter(|learned| learned.is_sound()).map(|learned| &learned.lesson);
        let has_failed = |joined: &Lesson| known.iter().any(|it| it.lesson == *joined && !it.is_sound());
        let lesson = others.chain(underway).fold(lesson, |lesson, other| {
            lesson.join(other).filter(|joined| !has_failed(joined)).unwrap_or(lesson)
        });
        // The new sample would replace these before they were ever rehearsed.
        for task in self.pending.iter().filter(|task| lesson.covers(&task.lesson)) {
            if let Cause::Run(_, earlier) = &task.cause {
                commands.extend_from_slice(earlier);
            }
        }
        self.pending.retain(|task| !lesson.covers(&task.lesson));
        let replaced = self.working.take_if(|working| lesson.covers(&working.lesson));
        commands.extend(replaced.into_iter().flat_map(|working| working.commands));
        self.pending.push_back(Task { lesson, order: order.clone(), cause: Cause::Run(caller, commands) });
    }

    pub fn start_next(&mut self, directory: &RuntimeDir, runs: &Runs) {
        let is_due = |task: &Task| !matches!(task.cause, Cause::Run(caller, _) if runs.serves(caller));
        while self.working.is_none()
            && let Some(task) = self.pending.iter().position(is_due).and_then(|at| self.pending.remove(at))
        {
            let known_id = if let Cause::Rehearsal(record) = &task.cause { Some(record.id) } else { None };
            self.working = self
                .start(task, directory)
                .inspect_err(|error| tracing::warn!("cannot learn: {error:#}"))
                .ok();
            self.failed.extend(known_id.filter(|_| self.working.is_none()));
        }
    }

    fn start(&self, Task { lesson, order, cause }: Task, directory: &RuntimeDir) -> Result<Working> {
        let cache = order.learning().context("there is no cache")?.0;
        let (record, is_new) = match cause {
            Cause::Rehearsal(record) => (*record, false),
            Cause::Run(_, commands) => {
                (LearnedSample::new(cache, self.plan, &order.recipe.name, lesson.clone(), commands)?, true)
            }
        };
        let create = || Scratch::create(&directory.root());
        let (id, scratch, files) = (record.id, create()?, create()?);
        let commands = record.commands.clone();
        let taking = Taking {
            plan: self.plan.clone(),
            order,
            record,
            is_new,
            scratch: scratch.root.clone(),
            files: files.root.join("files"),
            room: ROOM_FOR_COPIES.saturating_sub(self.ready.iter().map(|ready| ready.bytes).sum()) / 2,
        };
        let helper = Helper::start("learner", &self.plan.spec, taking, Vec::new(), |taking, _, _| {
            let files = taking.files.clone();
            let sample = taking::take(taking).map_err(|error| format!("{error:#}"))?;
            Ok(sample.map(|sample| (sample, Size::of(&files).bytes)))
        })?;
        Ok(Working { helper, id, lesson, commands, files, _scratch: scratch })
    }

    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.working.as_ref().map(|working| working.helper.as_fd())
    }

    /// Returns whether another sample is ready.
    pub fn on_readable(&mut self, readable: &Readable) -> bool {
        let Some(outcome) = self.working.as_mut().and_then(|working| working.helper.outcome(readable)) else {
            return false;
        };
        let Some(Working { id, files, .. }) = self.working.take() else { return false };
        match outcome {
            Ok(Some((sample, bytes))) => {
                self.ready.push(Ready { id, sample, files: files.into(), bytes });
                return true;
            }
            Ok(None) => {}
            Err(reason) => {
                tracing::warn!("cannot learn: {reason}");
                self.failed.push(id);
            }
        }
        false
    }

    pub fn stop(&mut self) {
        (self.pending, self.working, self.ready) = Default::default();
    }
}
