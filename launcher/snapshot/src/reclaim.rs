//! Returns a frozen VM's unused pages to the kernel. Each one kept would be copied by every fork.

use std::ops::Range;

use anyhow::{Result, ensure};
use os::procfs;

use crate::freeze::Frozen;
use crate::heap_size::is_g1;
use crate::pages::{PageMap, page_size};
use crate::vm_structs::{field, flag, read};

/// Discards the space above the last object in each of G1's regions.
pub fn free_heap(frozen: &Frozen) -> Result<()> {
    for range in free_ranges(frozen)? {
        // SAFETY: no object lies there, and the VM clears what it allocates.
        unsafe { discard(range) };
    }
    Ok(())
}

fn free_ranges(_: &Frozen) -> Result<Vec<Range<u64>>> {
    let heap = field(&["Universe::_collectedHeap"])?;
    let is_collecting = field(&["CollectedHeap::_is_gc_active", "CollectedHeap::_is_stw_gc_active"])?;
    let table = field(&["G1CollectedHeap::_hrm"])?
        + field(&["HeapRegionManager::_regions", "G1HeapRegionManager::_regions"])?;
    let (base, length) = (field(&["G1HeapRegionTable::_base"])?, field(&["G1HeapRegionTable::_length"])?);
    let top = field(&["G1HeapRegion::_top", "HeapRegion::_top", "G1ContiguousSpace::_top"])?;
    let end = field(&["G1HeapRegion::_end", "HeapRegion::_end", "Space::_end"])?;
    // JDK 12 to 15 keep the region manager behind a pointer, and have this flag.
    ensure!(flag(c"AllocateOldGenAt").is_err(), "this VM keeps its regions in an unknown way");
    ensure!(is_g1()?, "the collector is not G1");
    // SAFETY: the offsets are the VM's own, the heap is G1's and holds still, and a region that was
    // never committed is null.
    unsafe {
        let heap: usize = read(heap);
        ensure!(!read::<bool>(heap + is_collecting), "a collection is under way");
        let regions =
            std::slice::from_raw_parts::<usize>(read(heap + table + base), read(heap + table + length));
        let free =
            |region: &usize| read::<u64>(region + top).next_multiple_of(page_size())..read(region + end);
        let mut ranges: Vec<_> = regions.iter().filter(|&&region| region != 0).map(free).collect();
        // A region may be smaller than a huge page, and a page table is freed only if all of it is discarded at once.
        ranges.dedup_by(|next, kept| (next.start == kept.end).then(|| kept.end = next.end).is_some());
        Ok(ranges)
    }
}

/// Discards what `malloc` has free, and the pages that a fault would bring back as they are: clean ones of files,
/// and anonymous ones that hold only zeroes, such as the collector's bitmaps.
pub fn restorable_pages(_: &Frozen) -> Result<()> {
    let zeroes = vec![0; page_size() as usize];
    // SAFETY: takes no pointer, and no frozen thread holds an allocator lock.
    unsafe { libc::malloc_trim(0) };
    let page_map = PageMap::open()?;
    // Between a check and its discard, this thread writes only to its stack.
    let stack = &raw const page_map as u64;
    for mapping in
        procfs::mappings()?.iter().filter(|mapping| mapping.readable && !mapping.range.contains(&stack))
    {
        let is_anonymous = mapping.name.is_empty() && !mapping.shared;
        for (page, state) in page_map.states(&mapping.range) {
            // SAFETY: the page is present and readable, and no other thread runs.
            unsafe {
                let is_restorable = if state.is_anonymous() {
                    is_anonymous && std::slice::from_raw_parts(page as *const u8, zeroes.len()) == zeroes
                } else {
                    state.is_from_file() && !mapping.writable
                };
                if is_restorable {
                    discard(page..page + zeroes.len() as u64);
                }
            }
        }
    }
    Ok(())
}

/// # Safety
/// Nothing depends on what the range holds, or a fault would bring that back.
unsafe fn discard(range: Range<u64>) {
    // SAFETY: the caller's promise.
    unsafe {
        libc::madvise(
            range.start as *mut _,
            range.end.saturating_sub(range.start) as usize,
            libc::MADV_DONTNEED,
        )
    };
}
