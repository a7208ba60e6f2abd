//! Tells the supervisor, as a run ends, what would have made it faster.

use std::time::Duration;

use os::poll::after;
use snapshot::loaded_classes::ClassMarks;

use super::{Supervisor, pages};
use crate::wire::protocol::WorkerEvent;

const REPORT_TIME: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Survey {
    /// Present if the classes that the run loaded are wanted.
    pub marks: Option<ClassMarks>,
    pub reports_pages: bool,
}

impl Survey {
    pub fn report(&self, supervisor: &Supervisor) {
        let classes = self.marks.as_ref().map(ClassMarks::loaded_since).filter(|classes| !classes.is_empty());
        let pages = self.reports_pages.then(pages::touched).and_then(Result::ok);
        for event in classes.map(WorkerEvent::Loaded).into_iter().chain(pages.map(WorkerEvent::Touched)) {
            if supervisor.send(&event, &[], after(REPORT_TIME)).is_err() {
                return;
            }
        }
    }
}
