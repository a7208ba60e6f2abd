//! Lets compiled code survive a few visits to branches that its warm-up never took.
//!
//! C2 compiles such a branch as an *uncommon trap*: a call that hands the frame to the interpreter, with a request
//! that usually also says to discard the compiled method. That pays off in a VM that lives on. A worker would instead
//! spend much of its short run interpreting its hottest methods and compiling them again. So the first visits to
//! each trap ask to keep the code. That cannot change a result, because the frame is still handed over each time.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicUsize};

use anyhow::{Context, Result, ensure};

use crate::freeze::Frozen;
use crate::{arch, code_cache};

/// A visit costs some microseconds, so this many cost about as much as compiling a small method.
const LENIENT_VISITS: u16 = 300;
/// A negative request is the complement of a reason and an action. The action is in these bits, and 0 means none.
const ACTION_BITS: i32 = 0b111;

/// The VM's function that handles a trap.
pub(crate) static HANDLER: AtomicUsize = AtomicUsize::new(0);
/// By the trap's address. Traps that share a counter only run out of visits sooner.
static VISITS: [AtomicU16; 4093] = [const { AtomicU16::new(0) }; 4093];

/// Returns the request that the VM gets for this visit to the trap at `site`.
pub(crate) extern "C" fn review(request: i32, site: usize) -> i32 {
    let count_visit = |visits: u16| (visits < LENIENT_VISITS).then(|| visits + 1);
    // Any other request names a class to load, and has no action to change.
    if request < 0 && VISITS[site % VISITS.len()].fetch_update(Relaxed, Relaxed, count_visit).is_ok() {
        request | ACTION_BITS
    } else {
        request
    }
}

/// Sends every trap through [`review`]. On failure the VM is unchanged.
pub fn make_lenient(frozen: &Frozen) -> Result<()> {
    let blobs = code_cache::blobs(frozen)?;
    // A VM that has not started C2 may have no such stub, and then has no traps.
    let Some(stub) = blobs.iter().find(|blob| blob.name == c"UncommonTrapBlob") else { return Ok(()) };
    let is_in_stub = frozen.threads.iter().any(|thread| stub.code.contains(&thread.next_instruction()));
    ensure!(!is_in_stub, "a thread is in the middle of one");
    // SAFETY: HotSpot keeps its code cache writable, and every other thread is parked outside this stub.
    let code = unsafe { std::slice::from_raw_parts_mut(stub.code.start as *mut u8, stub.code.len()) };
    let (call, handler) = arch::find_trap_call(code).context("this VM handles them in an unknown way")?;
    HANDLER.store(handler, Relaxed);
    arch::divert_trap_call(&mut code[call]);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_action_of_a_traps_first_visits_changes() {
        let request = |action: i32| !(16 << 3 | action);
        for _ in 0..LENIENT_VISITS {
            assert_eq!(review(request(2), 100), request(0));
        }
        assert_eq!(review(request(2), 100), request(2));
        assert_eq!(review(request(2), 104), request(0));
        assert_eq!(review(40, 108), 40);
    }
}
