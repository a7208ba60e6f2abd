//! The `-XX` flags that decide whether and how a template compiles methods ahead.

use anyhow::{Result, ensure};

use crate::vm_structs::flag;

/// The highest tier that the VM compiles for. Fails if it does not use C1.
pub fn highest_level() -> Result<i32> {
    // SAFETY: the first two flags are `bool`s, and the third is an integer from 0 to 4 on a little-endian machine.
    // None changes once the VM has started.
    let (is_tiered, level) = unsafe {
        let is_on = |name| flag(name).map(|flag| flag.cast::<bool>().read());
        (is_on(c"UseCompiler")? && is_on(c"TieredCompilation")?, flag(c"TieredStopAtLevel")?.read())
    };
    ensure!(is_tiered && level > 0, "the VM's options turn the C1 compiler off");
    Ok(level.into())
}

pub fn code_cache_bytes() -> Result<usize> {
    // SAFETY: the flag is as wide as a pointer, and does not change once the VM has started.
    Ok(unsafe { flag(c"ReservedCodeCacheSize")?.cast::<usize>().read() })
}

/// While `body` runs, no method goes on to C2.
pub fn without_c2<T>(body: impl FnOnce() -> T) -> Result<T> {
    let thresholds = [
        flag(c"Tier4InvocationThreshold")?,
        flag(c"Tier4CompileThreshold")?,
        flag(c"Tier4BackEdgeThreshold")?,
    ];
    let thresholds = thresholds.map(|flag| flag.cast::<i32>());
    // SAFETY: each flag is an integer that fits 31 bits, on a little-endian machine. The VM only compares it with counts.
    unsafe {
        let usual = thresholds.map(|flag| (flag, flag.read_volatile()));
        thresholds.iter().for_each(|flag| flag.write_volatile(i32::MAX));
        let result = body();
        usual.into_iter().for_each(|(flag, value)| flag.write_volatile(value));
        Ok(result)
    }
}
