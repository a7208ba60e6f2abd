//! Finds the pages that a run touched, and faults them in ahead of a later run.

use std::ops::Range;

use anyhow::Result;
use os::procfs;
use snapshot::pages::{PageMap, page_size, populate};

use crate::wire::protocol::Pages;

/// How many pages a spare faults in before it looks for a run again.
const BATCH: u64 = 128;

/// A page that is no longer shared with the template was written. A file's page that is mapped was
/// read, since a fork does not copy those mappings.
pub fn touched() -> Result<Pages> {
    let (page_map, page_size, mut pages) = (PageMap::open()?, page_size(), Pages::default());
    for mapping in procfs::mappings()?.into_iter().filter(|mapping| mapping.readable) {
        let start = mapping.range.start;
        for (address, state) in page_map.states(&mapping.range) {
            let ranges = if state.is_anonymous() && state.is_exclusive() && mapping.writable {
                &mut pages.written
            } else if state.is_from_file() {
                &mut pages.read
            } else {
                continue;
            };
            match ranges.last_mut() {
                Some(last) if last.end == address && address != start => last.end += page_size,
                _ => ranges.push(address..address + page_size),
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
        let mut budget = BATCH * page_size();
        while let Some((range, for_writing)) = self.0.pop() {
            let end = range.end.min(range.start + budget);
            populate(&(range.start..end), for_writing);
            budget -= end - range.start;
            if budget == 0 {
                self.0.push((end..range.end, for_writing));
                return true;
            }
        }
        false
    }
}
