//! Overwrites memory as it is freed, so that an image does not keep what a rehearsal has read.
#![allow(unsafe_code)]

use std::ffi::{CString, c_void};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;

use crate::{interpose, words};

/// The C library keeps freed blocks up to this size in a cache for each thread, and does not wipe those.
const LARGEST_CACHED_BLOCK: usize = 1032;

static IS_ON: AtomicBool = AtomicBool::new(false);

pub fn set(is_on: bool) {
    IS_ON.store(is_on, Relaxed);
    // SAFETY: takes no pointer.
    unsafe { libc::mallopt(libc::M_PERTURB, if is_on { 0xff } else { 0 }) };
}

/// Extends it to the small blocks that the VM frees, among which are the buffers of small files.
pub fn include_small_blocks(libjvm: &Path) -> Result<()> {
    let library = CString::new(words::of(libjvm))?;
    // SAFETY: the replacement has the signature and the contract of that function.
    unsafe { interpose::redirect_imports(&library, &[c"free"], wipe_and_free as *const () as usize) }
}

unsafe extern "C" fn wipe_and_free(block: *mut c_void) {
    // SAFETY: the caller gives up a block from `malloc`, or passes null, whose size is 0.
    unsafe {
        let size = if IS_ON.load(Relaxed) { libc::malloc_usable_size(block) } else { 0 };
        if (1..=LARGEST_CACHED_BLOCK).contains(&size) {
            libc::explicit_bzero(block, size);
        }
        libc::free(block);
    }
}
