//! The `launcher` binary.
//!
//! Rust's own `main` would ignore SIGPIPE, install a SIGSEGV handler and reopen closed standard
//! descriptors. A program must inherit none of that, so this is a C `main`.
#![cfg_attr(not(test), no_main)]
#![allow(unsafe_code)]

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;

// With the unwinder linked in, no client has to load and initialize libgcc_s.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle,+whole-archive")]
unsafe extern "C" {}

#[cfg_attr(not(test), unsafe(no_mangle))]
#[cfg_attr(test, allow(dead_code))]
unsafe extern "C" fn main(count: c_int, words: *const *const c_char) -> c_int {
    // SAFETY: the C runtime passes `count` C strings.
    let word =
        |index| OsStr::from_bytes(unsafe { CStr::from_ptr(*words.offset(index)) }.to_bytes()).to_owned();
    launcher::main((0..count as isize).map(word).collect())
}
