//! Steers how far a full collection shrinks the heap, through the flags that the VM consults afterwards.

use anyhow::{Result, ensure};

use crate::arch;
use crate::vm_structs::{field, flag, read};

/// The size that a new VM's heap starts with.
pub fn initial() -> Result<usize> {
    // SAFETY: the flag is a `size_t`, which does not change once the VM has started.
    Ok(unsafe { flag(c"InitialHeapSize")?.cast::<usize>().read() })
}

pub fn largest() -> Result<usize> {
    // SAFETY: the flag is a `size_t`, which does not change once the VM has started.
    Ok(unsafe { flag(c"MaxHeapSize")?.cast::<usize>().read() })
}

/// How many bytes of the heap a thread has allocated so far. `own_thread` is HotSpot's `Thread` for the calling one.
pub fn allocated_by(own_thread: usize) -> Result<usize> {
    let offset = field(&["Thread::_allocated_bytes"])?;
    // SAFETY: the offset is the VM's own, the field has 64 bits, and a thread's record outlives its calls.
    Ok(unsafe { read(own_thread + offset) })
}

/// Runs `body` with no limit on the heap's free share, so that a full collection does not shrink it.
pub fn keeping<T>(body: impl FnOnce() -> T) -> Result<T> {
    with_most_free_percent(100, body)
}

/// Runs `body` so that a full collection shrinks G1's heap no further than to `bytes`, or to what `-Xms` asks for.
/// Fails without running it for other collectors, and before JDK 13, where the lower bound is no flag.
pub fn shrinking_to<T>(bytes: usize, body: impl FnOnce() -> T) -> Result<T> {
    /// The default until JDK 27, whose G1 does not shrink the heap after a full collection.
    const MOST_FREE_PERCENT: u8 = 70;
    ensure!(is_g1()?, "the collector is not G1");
    let least = flag(c"MinHeapSize")?.cast::<usize>();
    // SAFETY: the flag is a `size_t`. Once G1 has started, it reads it only as the bound for shrinking.
    unsafe {
        let before = least.replace(least.read().max(bytes));
        let result = with_most_free_percent(MOST_FREE_PERCENT, body);
        least.write(before);
        result
    }
}

fn with_most_free_percent<T>(percent: u8, body: impl FnOnce() -> T) -> Result<T> {
    let [least, most] = [flag(c"MinHeapFreeRatio")?, flag(c"MaxHeapFreeRatio")?]
        .map(|ratio| ratio.wrapping_add(arch::LOW_BYTE_OFFSET));
    // SAFETY: the VM allows the upper bound to change at any time, if it stays above the lower one. Both are
    // unsigned and at most 100, so the least significant byte is the value.
    unsafe {
        let before = most.replace(percent.max(least.read()));
        let result = body();
        most.write(before);
        Ok(result)
    }
}

pub(crate) fn is_g1() -> Result<bool> {
    // SAFETY: the flag is a `bool`, which does not change once the VM has started.
    Ok(unsafe { flag(c"UseG1GC")?.cast::<bool>().read() })
}
