//! Tells the supervisor what would have made a run faster.

use std::time::Duration;

use bstr::ByteSlice;
use os::libc_state;
use os::poll::after;
use snapshot::loaded_classes::ClassMarks;

use super::{Supervisor, pages};
use crate::guest::{clock, definitions, twins};
use crate::wire::learned::Usage;
use crate::wire::protocol::WorkerEvent;

/// A supervisor may be comparing a rebuilt jar, and half a message would leave the channel unusable.
const REPORT_TIME: Duration = Duration::from_millis(500);
/// Looking at every method takes some milliseconds, which a shorter run would feel.
const SHORTEST_RUN_WITH_METHODS: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub struct Survey {
    /// Present if the code that the run uses is wanted.
    pub marks: Option<ClassMarks>,
    pub reports_pages: bool,
}

impl Survey {
    /// For the end of the run.
    pub fn report(mut self, supervisor: &Supervisor) {
        let _ = supervisor.post(&WorkerEvent::Ended(twins::take_loaders()));
        // This comes early, since looking at the methods touches pages too.
        let pages = self.reports_pages.then(pages::touched).and_then(Result::ok);
        let cold = twins::take_cold_loaders();
        if !cold.is_empty() {
            let _ = supervisor.post(&WorkerEvent::ColdLoaders(cold));
        }
        if self.report_usage(supervisor, true) {
            pages
                .into_iter()
                .for_each(|pages| _ = supervisor.send(&WorkerEvent::Touched(pages), &[], after(REPORT_TIME)));
        }
    }

    /// False if the supervisor can be told no more.
    pub fn report_usage(&mut self, supervisor: &Supervisor, has_ended: bool) -> bool {
        let Some(marks) = &mut self.marks else { return true };
        let has_methods = self.reports_pages || clock::uptime() >= SHORTEST_RUN_WITH_METHODS;
        let usage = Usage {
            classes: marks.new_classes(),
            hot_methods: if has_methods { marks.new_hot_methods() } else { Vec::new() },
            definitions: definitions::take(),
            transformers: definitions::transformers(),
            has_agent: !libc_state::all_libraries(|library| !library.ends_with_str("/libinstrument.so")),
            has_ended,
        };
        let is_sent = supervisor.send(&WorkerEvent::Used(usage), &[], after(REPORT_TIME)).is_ok();
        self.marks.take_if(|_| !is_sent);
        is_sent
    }
}
