//! Reads each page that a spare inherited, so that its run need not be the first to.
//!
//! A fork clears every page's "accessed" bit, and the read that sets it again is slow.

use std::time::Duration;

use anyhow::Result;
use os::poll::{Deadline, after, has_passed};
use os::procfs;
use snapshot::arch::PAGE_SIZE;
use snapshot::pages::{self, PageMap};

const MOST_PAGES: usize = ((64 << 20) / PAGE_SIZE) as usize;
/// How many a spare reads before it looks for a run again.
const BATCH: usize = 256;
/// In a burst of runs a spare is taken sooner, and the processors have better things to do.
const IDLE_TIME: Duration = Duration::from_millis(100);

/// The pages that a fork of this process would inherit. Past the limit, the largest mappings are left out.
pub fn inherited_pages() -> Result<Vec<u64>> {
    let page_map = PageMap::open()?;
    let pages_of = |mapping: &procfs::Mapping| -> Vec<u64> {
        let states = page_map.states(&mapping.range);
        states.filter(|(_, state)| state.is_anonymous()).map(|(page, _)| page).collect()
    };
    let mut mappings: Vec<_> =
        procfs::mappings()?.iter().filter(|mapping| mapping.readable).map(pages_of).collect();
    mappings.sort_by_key(Vec::len);
    Ok(mappings.into_iter().flatten().take(MOST_PAGES).collect())
}

pub struct FirstReads<'a> {
    unread: &'a [u64],
    start_at: Deadline,
}

impl<'a> FirstReads<'a> {
    pub fn of(pages: &'a [u64]) -> Self {
        Self { unread: pages, start_at: after(IDLE_TIME) }
    }

    /// Does one batch if it is time, and returns when the next is due.
    pub fn advance(&mut self) -> Deadline {
        if !self.unread.is_empty() && has_passed(self.start_at) {
            let (batch, rest) = self.unread.split_at(BATCH.min(self.unread.len()));
            pages::read_each(batch);
            self.unread = rest;
        }
        self.start_at.filter(|_| !self.unread.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn written_pages_are_found_and_read_only_after_the_wait() {
        let written = vec![1u8; 2 * BATCH * PAGE_SIZE as usize];
        let mut pages = inherited_pages().unwrap();
        assert!(pages.contains(&(written.as_ptr() as u64).next_multiple_of(PAGE_SIZE)));

        // A page may be gone by the time it is read.
        pages.insert(1, 0);
        let mut reads = FirstReads { unread: &pages, start_at: after(Duration::from_secs(3600)) };
        assert_eq!((reads.advance(), reads.unread.len()), (reads.start_at, pages.len()));
        reads.start_at = after(Duration::ZERO);
        let batches = std::iter::from_fn(|| reads.advance()).count() + 1;
        assert_eq!(batches, pages.len().div_ceil(BATCH));
    }
}
