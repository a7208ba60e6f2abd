//! The VM's monotonic clock, which must not go back when a saved process is restored after a reboot.
//!
//! The VM's library reads that clock through this module, which adds an offset. The deadlines that it passes to the
//! kernel have the offset taken off again. All other code sees the kernel's own clock.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CString, c_int};
use std::path::Path;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use anyhow::Result;
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, clockid_t, pthread_cond_t, pthread_mutex_t, timespec};

use crate::{interpose, procfs, words};

const NANOS: i64 = 1_000_000_000;
/// A deadline before this second counts from the machine's start, and a later one from 1970.
const FIRST_DATE: i64 = 1_000_000_000;

/// How far the VM's clock is ahead of the kernel's, in nanoseconds.
static OFFSET: AtomicI64 = AtomicI64::new(0);

thread_local! {
    /// What this thread waits for. A wait that the freeze has interrupted reads it again when it goes on.
    static DEADLINE: Cell<timespec> = const { Cell::new(timespec { tv_sec: 0, tv_nsec: 0 }) };
}

/// Both of the kernel's clocks, in nanoseconds.
#[derive(Clone, Copy)]
pub struct Reading {
    monotonic: i64,
    wall: i64,
}

impl Reading {
    pub fn now() -> Self {
        let read = |clock| {
            nix::time::clock_gettime(nix::time::ClockId::from_raw(clock))
                .map_or(0, |time| nanos(time.as_ref()))
        };
        Self { monotonic: read(CLOCK_MONOTONIC), wall: read(CLOCK_REALTIME) }
    }
}

fn nanos(time: &timespec) -> i64 {
    time.tv_sec * NANOS + time.tv_nsec
}

fn shifted(time: timespec, by: i64) -> timespec {
    let moved = nanos(&time).saturating_add(by).max(0);
    timespec { tv_sec: moved / NANOS, tv_nsec: moved % NANOS }
}

fn for_kernel(deadline: timespec, offset: i64) -> timespec {
    if (0..FIRST_DATE).contains(&deadline.tv_sec) { shifted(deadline, -offset) } else { deadline }
}

/// Must come after the VM's library is loaded, and before the VM starts a thread.
pub fn intercept_waits(libjvm: &Path) -> Result<()> {
    let library = CString::new(words::of(libjvm))?;
    // SAFETY: the replacement has the signature and the contract of that function.
    unsafe {
        interpose::redirect_imports(&library, &[c"pthread_cond_timedwait"], wait_until as *const () as usize)
    }
}

/// Must come after the VM has started, since JDK 11 looks the function up then and keeps it in a variable.
pub fn intercept_readings(libjvm: &Path) -> Result<()> {
    let (library, replacement) = (CString::new(words::of(libjvm))?, read_clock as *const () as usize);
    // SAFETY: the replacement has the signature and the contract of that function.
    let imported = unsafe { interpose::redirect_imports(&library, &[c"clock_gettime"], replacement) };
    let original =
        crate::libc_state::symbol(c"clock_gettime").map_or(usize::MAX, |found| found.as_ptr() as usize);
    let (mappings, real) = (procfs::mappings()?, libjvm.canonicalize()?);
    // The library's variables are in its writable mapping, and in the anonymous one that follows.
    let data = mappings.windows(2).filter(|pair| pair[0].writable && words::path(&pair[0].name) == real);
    let mut has_replaced = false;
    for pair in data {
        const MOST_ZEROED_BYTES: u64 = 2 << 20;
        let follows = pair[1].name.is_empty() && pair[1].writable && pair[1].range.start == pair[0].range.end;
        let end = if follows {
            pair[1].range.end.min(pair[0].range.end + MOST_ZEROED_BYTES)
        } else {
            pair[0].range.end
        };
        for slot in
            (pair[0].range.start..end).step_by(size_of::<usize>()).map(|address| address as *mut usize)
        {
            // SAFETY: the range is mapped and aligned. A word with this value can only be a pointer to the function,
            // which nothing writes any more.
            unsafe {
                if slot.read_volatile() == original {
                    slot.write_volatile(replacement);
                    has_replaced = true;
                }
            }
        }
    }
    if has_replaced { Ok(()) } else { imported }
}

/// Lets the VM's clock go on from where it was, plus the time that has passed in the world.
///
/// # Safety
/// The clock has had no offset so far. Each of `threads` is the distance from the calling thread's thread pointer
/// to that of a frozen one.
pub unsafe fn continue_from(saved: Reading, threads: impl Iterator<Item = usize>) {
    let now = Reading::now();
    let offset = (saved.monotonic + (now.wall - saved.wall).max(0) - now.monotonic).max(0);
    OFFSET.store(offset, Relaxed);
    for distance in threads {
        let deadline = (DEADLINE.with(Cell::as_ptr) as usize).wrapping_add(distance) as *mut timespec;
        // SAFETY: a program's own thread-locals have the same place in every thread.
        unsafe { deadline.write(for_kernel(deadline.read(), offset)) };
    }
}

unsafe extern "C" fn read_clock(clock: clockid_t, time: *mut timespec) -> c_int {
    let offset = OFFSET.load(Relaxed);
    // SAFETY: these are the caller's own arguments, and on success `time` has been written.
    unsafe {
        let result = libc::clock_gettime(clock, time);
        if offset != 0 && result == 0 && clock == CLOCK_MONOTONIC {
            time.write(shifted(time.read(), offset));
        }
        result
    }
}

unsafe extern "C" fn wait_until(
    condition: *mut pthread_cond_t,
    mutex: *mut pthread_mutex_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: these are the caller's own arguments, and the thread-local outlives the call.
    unsafe {
        DEADLINE.set(for_kernel(deadline.read(), OFFSET.load(Relaxed)));
        libc::pthread_cond_timedwait(condition, mutex, DEADLINE.with(Cell::as_ptr))
    }
}
