//! Makes a background zygote the first to go when memory runs short.
//!
//! The supervisor keeps its own OOM score. It is small, and has to report the status of a worker that is killed.

use std::os::fd::{AsFd, BorrowedFd};

use os::poll::Readable;
use os::pressure::{PressureWatch, WINDOW};
use os::{Pid, oom};

use super::{Daemon, End};

#[derive(Default)]
pub struct Shortage {
    watch: Option<PressureWatch>,
    is_under_pressure: bool,
    /// The templates that are the kernel's first victims.
    marked: Vec<Pid>,
}

impl Shortage {
    pub fn watch() -> Self {
        Self { watch: PressureWatch::open(), ..Self::default() }
    }

    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.watch.as_ref().map(AsFd::as_fd)
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        if let Some(watch) = self.watch.take_if(|watch| readable.has(watch)) {
            self.is_under_pressure = watch.is_short_here();
            self.watch = if watch.acknowledge() { Some(watch) } else { PressureWatch::open() };
        }
    }
}

impl Daemon<'_> {
    /// Spares inherit the score, and each takes on its caller's as it becomes a worker.
    pub(super) fn mark_first_victims(&mut self) {
        let templates =
            self.templates.succession.templates().chain(self.warm.template()).chain(self.warm.rehearsal());
        let pids: Vec<_> = templates.map(|template| template.pid).collect();
        pids.iter()
            .filter(|pid| !self.shortage.marked.contains(pid))
            .for_each(|&pid| oom::make_first_victim(pid));
        self.shortage.marked = pids;
    }

    /// Fails if the zygote should leave. Replacing what was killed would only take the memory again.
    pub(super) fn yield_memory(&mut self) -> Result<(), End> {
        let is_quiet = self.runs.is_empty() && self.waiting.is_empty() && !self.warm.has_waiting();
        let is_under_pressure = std::mem::take(&mut self.shortage.is_under_pressure) && is_quiet;
        let reason =
            if self.templates.succession.serving.iter().chain(self.warm.template()).any(|it| it.was_killed())
            {
                "a template or a spare was killed, probably for lack of memory"
            } else if !is_under_pressure || (self.warm.is_being_prepared() && self.warm.is_busy()) {
                return Ok(());
            } else if self.warm.rehearsal().is_some() {
                // The rehearsal may be the cause. If the pressure lasts, the next window tells.
                tracing::info!("ending the rehearsal, because memory is short");
                self.warm.abandon_rehearsal();
                return Ok(());
            } else if self.last_used.elapsed() < WINDOW {
                return Ok(());
            } else {
                "memory is short, and the zygote was idle"
            };
        self.accounting.note_shortage();
        Err(End::ShortOfMemory(reason.into()))
    }
}
