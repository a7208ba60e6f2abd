//! Steers how far a full collection shrinks the heap, through the flags that the VM consults afterwards.

use anyhow::Result;

use crate::arch;
use crate::vm_structs::flag;

/// Runs `body` with no limit on the heap's free share, so that a full collection does not shrink it.
pub fn keeping<T>(body: impl FnOnce() -> T) -> Result<T> {
    let ratio = flag(c"MaxHeapFreeRatio")?.wrapping_add(arch::LOW_BYTE_OFFSET);
    // SAFETY: the VM allows this flag to change at any time. It is unsigned and at most 100, so its
    // least significant byte is its value.
    unsafe {
        let before = ratio.replace(100);
        let result = body();
        ratio.write(before);
        Ok(result)
    }
}

/// Runs `body` so that a full collection shrinks G1's heap no further than to `bytes`, or to what `-Xms` asks for.
/// Other collectors keep their size, as does G1 before JDK 13, where the lower bound is no flag.
pub fn shrinking_to<T>(bytes: usize, body: impl FnOnce() -> T) -> Result<T> {
    let (true, Ok(least)) = (is_g1()?, flag(c"MinHeapSize")) else { return keeping(body) };
    let least = least.cast::<usize>();
    // SAFETY: the flag is a `size_t`. Once G1 has started, it reads it only as the bound for shrinking.
    unsafe {
        let before = least.replace(least.read().max(bytes));
        let result = body();
        least.write(before);
        Ok(result)
    }
}

pub(crate) fn is_g1() -> Result<bool> {
    // SAFETY: the flag is a `bool`, which does not change once the VM has started.
    Ok(unsafe { flag(c"UseG1GC")?.cast::<bool>().read() })
}
