//! Backs the Java heap with transparent huge pages, where the kernel has them.
//!
//! A fork copies one page-table entry for a huge page instead of 512, and a run that allocates takes one
//! fault instead of 512. A write to a shared huge page still copies only a small one.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use nix::errno::Errno;
use os::procfs::{self, Mapping};

use crate::freeze::Frozen;
use crate::heap_size::is_g1;
use crate::pages::{PageMap, page_size};
use crate::vm_structs::{field, read};

/// Linux 6.1 has it, and the `libc` crate does not yet for every C library.
const MADV_COLLAPSE: i32 = 25;
/// With larger base pages, a huge one has 32 or 512 MiB. A run's first allocation would have to clear all of that.
const LARGEST_USEFUL_SIZE: u64 = 2 << 20;

/// A huge page takes the place of one page table, which is a page of 8-byte entries.
fn huge_page_size() -> Result<u64> {
    let size = page_size() / 8 * page_size();
    ensure!(size <= LARGEST_USEFUL_SIZE, "this kernel's are too large, at {} MiB", size >> 20);
    Ok(size)
}

/// Asks for huge pages for what the heap has committed. This must be repeated once it has grown.
pub fn request_for_heap() -> Result<()> {
    huge_page_size()?;
    advise(&heap_range()?, libc::MADV_HUGEPAGE).context("the kernel has none")
}

/// Moves the heap's objects into huge pages, wherever they fill one.
pub fn collapse_heap(_: &Frozen) -> Result<()> {
    let size = huge_page_size()?;
    let (heap, page_map, mappings) = (heap_range()?, PageMap::open()?, procfs::mappings()?.into_iter());
    let committed = mappings.filter(|mapping| mapping.writable && heap.contains(&mapping.range.start));
    let starts =
        |Mapping { range, .. }| (range.start.next_multiple_of(size)..range.end).step_by(size as usize);
    for range in committed.flat_map(starts).map(|start| start..start + size) {
        let present = page_map.states(&range).filter(|(_, state)| state.is_anonymous()).count() as u64;
        if present * page_size() >= size * 3 / 4 {
            // The kernel may have no huge page free just now.
            let _ = advise(&range, MADV_COLLAPSE);
        }
    }
    Ok(())
}

fn heap_range() -> Result<Range<u64>> {
    // Only G1's free space is given back before the first fork.
    ensure!(is_g1()?, "the collector is not G1");
    let (heap, reserved) = (field(&["Universe::_collectedHeap"])?, field(&["CollectedHeap::_reserved"])?);
    let (start, words) = (field(&["MemRegion::_start"])?, field(&["MemRegion::_word_size"])?);
    // SAFETY: the offsets are the VM's own, and none of these values changes once it has started.
    unsafe {
        let region = read::<usize>(heap) + reserved;
        let (start, words) = (read::<u64>(region + start), read::<u64>(region + words));
        Ok(start..start + words * size_of::<usize>() as u64)
    }
}

fn advise(range: &Range<u64>, advice: i32) -> nix::Result<()> {
    // SAFETY: neither advice changes any content. A kernel without huge pages refuses both.
    Errno::result(unsafe { libc::madvise(range.start as *mut _, (range.end - range.start) as usize, advice) })
        .map(drop)
}
