//! Finds the pages that a run touched, and faults them in ahead of a later run.

use std::fs::File;
use std::ops::Range;

use anyhow::Result;

use crate::fork::procfs::{self, EXCLUSIVE, FROM_FILE, PAGE, PRESENT};
use crate::fork::protocol::Pages;
use crate::fork::sys::process;

/// How much a spare faults in before it looks for a run again.
const BATCH: u64 = 128 * PAGE;

/// A page that is no longer shared with the template was written. A file's page that is mapped was
/// read, since a fork does not copy those mappings.
pub fn touched() -> Result<Pages> {
    let (page_map, mut pages) = (File::open("/proc/self/pagemap")?, Pages::default());
    for mapping in procfs::mappings()?.into_iter().filter(|mapping| mapping.readable) {
        let start = mapping.range.start;
        for (address, state) in procfs::page_states(&page_map, &mapping.range) {
            let ranges = match state & (PRESENT | FROM_FILE | EXCLUSIVE) {
                state if state == PRESENT | EXCLUSIVE && mapping.writable => &mut pages.written,
                state if state & !EXCLUSIVE == PRESENT | FROM_FILE => &mut pages.read,
                _ => continue,
            };
            match ranges.last_mut() {
                Some(last) if last.end == address && address != start => last.end += PAGE,
                _ => ranges.push(address..address + PAGE),
            }
        }
    }
    Ok(pages)
}

/// The ranges still to fault in, last first, and whether for writing.
#[derive(Default)]
pub struct Prefault(Vec<(Range<u64>, bool)>);

impl From<Pages> for Prefault {
    fn from(pages: Pages) -> Self {
        let read = pages.read.into_iter().map(|range| (range, false));
        Self(read.chain(pages.written.into_iter().map(|range| (range, true))).collect())
    }
}

impl Prefault {
    /// Does one batch. True if more remains.
    pub fn advance(&mut self) -> bool {
        let mut budget = BATCH;
        while let Some((range, for_writing)) = self.0.pop() {
            let end = range.end.min(range.start + budget);
            process::populate(&(range.start..end), for_writing);
            budget -= end - range.start;
            if budget == 0 {
                self.0.push((end..range.end, for_writing));
                return true;
            }
        }
        false
    }
}
