//! The pages of this process: their state, and ways to take their faults early.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

/// 4 KiB on x86-64. An AArch64 kernel is built for 4, 16 or 64 KiB.
pub fn page_size() -> u64 {
    // SAFETY: takes no pointer, and only reads what the kernel passed to the program.
    unsafe { libc::getauxval(libc::AT_PAGESZ) }
}

/// One page's entry in `/proc/self/pagemap`.
#[derive(Clone, Copy)]
pub struct PageState(u64);

impl PageState {
    const PRESENT: u64 = 1 << 63;
    const FROM_FILE: u64 = 1 << 61;
    const EXCLUSIVE: u64 = 1 << 56;

    /// In memory, and not backed by a file.
    pub fn is_anonymous(self) -> bool {
        self.0 & (Self::PRESENT | Self::FROM_FILE) == Self::PRESENT
    }

    /// In memory, and still the same as its file.
    pub fn is_from_file(self) -> bool {
        self.0 & (Self::PRESENT | Self::FROM_FILE) == Self::PRESENT | Self::FROM_FILE
    }

    /// Mapped by this process alone.
    pub fn is_exclusive(self) -> bool {
        self.0 & Self::EXCLUSIVE != 0
    }
}

pub struct PageMap(File);

impl PageMap {
    pub fn open() -> std::io::Result<Self> {
        File::open("/proc/self/pagemap").map(Self)
    }

    /// Each page's address and state. Empty for a range that would take too long to read.
    pub fn states(&self, range: &Range<u64>) -> impl Iterator<Item = (u64, PageState)> + use<'_> {
        const LARGEST_RANGE: u64 = 2 << 30;
        // The buffer is small because it is among the pages that a survey finds, and that each spare then copies.
        const PAGES_PER_READ: usize = 512;
        let page_size = page_size();
        let end = if range.end - range.start <= LARGEST_RANGE { range.end } else { range.start };
        (range.start..end).step_by(PAGES_PER_READ * page_size as usize).flat_map(move |start| {
            let mut entries = vec![[0; 8]; PAGES_PER_READ.min(((end - start) / page_size) as usize)];
            if self.0.read_exact_at(entries.as_flattened_mut(), start / page_size * 8).is_err() {
                entries.clear();
            }
            let states = entries.into_iter().map(|entry| PageState(u64::from_ne_bytes(entry)));
            (start..).step_by(page_size as usize).zip(states)
        })
    }
}

/// Takes the page faults for a range now. Where the kernel cannot, they are taken later.
pub fn populate(range: &Range<u64>, for_writing: bool) {
    let advice = if for_writing { libc::MADV_POPULATE_WRITE } else { libc::MADV_POPULATE_READ };
    // SAFETY: this advice changes no content, and fails on what is not mapped.
    unsafe { libc::madvise(range.start as *mut _, range.end.saturating_sub(range.start) as usize, advice) };
}
