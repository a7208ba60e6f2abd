//! Decides from the pages that runs have touched which ones spares fault in.

use std::ops::Range;

use crate::wire::protocol::Pages;

/// Bounds each spare's own memory.
const MOST_BYTES: u64 = 64 << 20;
/// A warm run is short enough for the faults of its whole young generation to matter.
const MOST_WARM_BYTES: u64 = 160 << 20;
/// For a tight budget. It holds the shortest ranges, whose faults cost the most for their size.
const MOST_FRUGAL_BYTES: u64 = 24 << 20;
/// A run that writes this much is large, and so is one that fills the room of an exact spare.
const MOST_BYTES_OF_SMALL_RUN: u64 = 96 << 20;
/// Together these keep the message that lists the ranges within a socket's buffer.
const MOST_WRITTEN_RANGES: usize = 9000;
const MOST_READ_RANGES: usize = 1000;

pub struct Surveys {
    room: u64,
    last: Pages,
    /// What the last run or the one surveyed before it touched.
    pub pages: Pages,
}

impl Default for Surveys {
    fn default() -> Self {
        Self::with_room(MOST_BYTES)
    }
}

impl Surveys {
    pub fn warm() -> Self {
        Self::with_room(MOST_WARM_BYTES)
    }

    pub fn frugal() -> Self {
        Self::with_room(MOST_FRUGAL_BYTES)
    }

    fn with_room(room: u64) -> Self {
        Self { room, last: Pages::default(), pages: Pages::default() }
    }

    pub fn note(&mut self, survey: Pages) {
        let last = std::mem::replace(&mut self.last, survey.clone());
        self.pages = Pages {
            written: combine(last.written, survey.written, self.room, MOST_WRITTEN_RANGES),
            read: combine(last.read, survey.read, self.room, MOST_READ_RANGES),
        };
    }

    pub fn are_of_large_runs(&self) -> bool {
        self.written_bytes() >= MOST_BYTES_OF_SMALL_RUN.min(self.room.max(MOST_BYTES))
    }

    pub fn exceed_frugal_ones(&self) -> bool {
        self.written_bytes() > MOST_FRUGAL_BYTES
    }

    fn written_bytes(&self) -> u64 {
        self.pages.written.iter().map(|range| range.end - range.start).sum()
    }
}

/// The union of two sets of ranges. If it has too many, the shortest are left out. Past `room` bytes the longest are
/// cut, since they are newly allocated heap, whose faults are the cheapest.
fn combine(
    mut ranges: Vec<Range<u64>>,
    more: Vec<Range<u64>>,
    mut room: u64,
    most: usize,
) -> Vec<Range<u64>> {
    ranges.extend(more);
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges
        .dedup_by(|next, kept| (next.start < kept.end).then(|| kept.end = kept.end.max(next.end)).is_some());
    ranges.sort_by_key(|range| range.end - range.start);
    ranges.drain(..ranges.len().saturating_sub(most));
    for range in &mut ranges {
        range.end = range.end.min(range.start + room);
        room -= range.end - range.start;
    }
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn surveys_are_united_and_capped() {
        assert_eq!(combine(vec![0..10, 20..30], vec![5..12, 40..50], 99, 9), [0..12, 20..30, 40..50]);
        assert_eq!(combine(vec![0..10, 100..1 << 40], vec![], 50, 9), [0..10, 100..140]);
        assert_eq!(combine(vec![0..9, 10..11, 20..90], vec![], 99, 2), [0..9, 20..90]);
    }
}
