//! Keeps package `zygote` out of the warnings of a VM that writes a class-data archive or an AOT cache.
//!
//! JDK 25 warns about each class that it leaves out of the archive, and it leaves ours out because they
//! come from no file. No option silences only those lines, and an added option would be visible to the
//! program. So the VM's log is given C streams that drop them.
#![allow(unsafe_code)]

use std::ffi::{c_char, c_void};

use bstr::ByteSlice;
use libc::FILE;
use os::words::{self, Word};

/// Options that make the VM write an archive, and files of options that may do so.
const ARCHIVE_OPTIONS: [&str; 9] = [
    "-Xshare:dump",
    "-XX:ArchiveClassesAtExit=",
    "-XX:+AutoCreateSharedArchive",
    "-XX:+RecordDynamicDumpInfo",
    "-XX:AOTCacheOutput=",
    "-XX:AOTConfiguration=",
    "-XX:AOTMode=record",
    "-XX:Flags=",
    "-XX:VMOptionsFile=",
];

/// The last two appear when the archive is made from a class list that an earlier run wrote.
const WARNINGS: [&str; 3] =
    ["Skipping zygote/", "Preload Warning: Cannot find zygote/", "java.lang.ClassNotFoundException: zygote."];

/// glibc's `cookie_io_functions_t`. Only writing is supported.
#[repr(C)]
struct StreamFunctions {
    read: usize,
    write: unsafe extern "C" fn(cookie: *mut c_void, bytes: *const c_char, length: usize) -> isize,
    seek: usize,
    close: usize,
}

unsafe extern "C" {
    static mut stdout: *mut FILE;
    static mut stderr: *mut FILE;
    fn fopencookie(cookie: *mut c_void, mode: *const c_char, functions: StreamFunctions) -> *mut FILE;
}

/// Runs `step` with `stdout` and `stderr` replaced. The VM's log keeps the streams that it finds there:
/// on JDK 17 while libjvm loads, and on JDK 25 while the VM is created.
///
/// # Safety
/// No other thread uses C's standard streams yet.
pub unsafe fn filter_during<T>(options: &[Word], step: impl FnOnce() -> T) -> T {
    // Only glibc lets a program replace these streams.
    if !cfg!(target_env = "gnu") || !may_write_archive(options) {
        return step();
    }
    // SAFETY: glibc allows assigning to both variables, and the caller rules out a race. A thread that
    // the VM starts meanwhile finds a valid stream in them either way, because none is ever closed.
    unsafe {
        let originals = (stdout, stderr);
        (stdout, stderr) = (filtered(originals.0), filtered(originals.1));
        let result = step();
        libc::fflush(stdout);
        libc::fflush(stderr);
        (stdout, stderr) = originals;
        result
    }
}

fn may_write_archive(options: &[Word]) -> bool {
    let variables =
        ["JAVA_TOOL_OPTIONS", "_JAVA_OPTIONS"].map(|name| words::variable(name).unwrap_or_default());
    let mut texts = options.iter().chain(&variables);
    texts.any(|text| ARCHIVE_OPTIONS.iter().any(|option| text.contains_str(option)))
}

/// A line-buffered stream that passes lines on to `original`, or `original` itself if memory runs out.
///
/// # Safety
/// `original` is never closed.
unsafe fn filtered(original: *mut FILE) -> *mut FILE {
    let functions = StreamFunctions { read: 0, write: write_lines, seek: 0, close: 0 };
    // SAFETY: the cookie is the stream that `write_lines` expects, and the new stream has not been used.
    unsafe {
        let stream = fopencookie(original.cast(), c"w".as_ptr(), functions);
        if stream.is_null() {
            return original;
        }
        libc::setvbuf(stream, std::ptr::null_mut(), libc::_IOLBF, 0);
        stream
    }
}

unsafe extern "C" fn write_lines(original: *mut c_void, bytes: *const c_char, length: usize) -> isize {
    // SAFETY: glibc passes a buffer of that length.
    let bytes = unsafe { std::slice::from_raw_parts(bytes.cast::<u8>(), length) };
    let mut lines = bytes.lines_with_terminator().filter(|line| !is_about_our_class(line));
    let written = lines.all(|line| {
        // SAFETY: the cookie is an open stream, as `filtered` requires.
        unsafe {
            libc::fwrite(line.as_ptr().cast(), 1, line.len(), original.cast()) == line.len()
                && libc::fflush(original.cast()) == 0
        }
    });
    if written { length as isize } else { 0 }
}

fn is_about_our_class(line: &[u8]) -> bool {
    WARNINGS.iter().any(|warning| line.contains_str(warning))
}
