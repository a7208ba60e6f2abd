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

/// Runs `body` so that the counting code which C1 makes meanwhile asks for a better compiler as often as the
/// interpreter does.
///
/// By default it asks far less often. A caller would then reach C2 before the methods that it calls have a profile, and
/// the code that C2 makes without one would slow down all the rest of a long run.
pub fn with_usual_promotion<T>(body: impl FnOnce() -> T) -> Result<T> {
    let intervals = [
        (flag(c"Tier2InvokeNotifyFreqLog")?, flag(c"Tier0InvokeNotifyFreqLog")?),
        (flag(c"Tier2BackedgeNotifyFreqLog")?, flag(c"Tier0BackedgeNotifyFreqLog")?),
    ];
    // SAFETY: each flag is an integer from 0 to 30 on a little-endian machine. C1 reads it anew for each method.
    unsafe {
        let usual = intervals.map(|(of_c1, of_interpreter)| (of_c1, of_c1.replace(of_interpreter.read())));
        let result = body();
        usual.into_iter().for_each(|(flag, value)| flag.write(value));
        Ok(result)
    }
}
