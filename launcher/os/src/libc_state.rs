//! State that the C library and the dynamic loader keep for this process.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::NonNull;

use crate::process::OnlyThread;
use crate::words::{self, Word};

unsafe extern "C" {
    static mut environ: *const *const c_char;
}

pub fn symbol(name: &CStr) -> Option<NonNull<c_void>> {
    // SAFETY: `name` is a C string.
    NonNull::new(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) })
}

/// Returns the memory that `free` has kept for reuse to the kernel.
pub fn trim_heap() {
    // SAFETY: takes no pointer, and locks each arena as `free` does.
    unsafe { libc::malloc_trim(0) };
}

/// The bytes that `malloc` has handed out from its arenas, modulo 4 GiB.
pub fn heap_in_use() -> u32 {
    // SAFETY: takes no pointer. Its successor without the limit needs glibc 2.33.
    unsafe { libc::mallinfo() }.uordblks as u32
}

pub fn flush_stdio() {
    // SAFETY: null means every stream.
    unsafe { libc::fflush(std::ptr::null_mut()) };
}

/// Whether the path of every loaded library passes `test`. The program's own is empty.
pub fn all_libraries(test: fn(&[u8]) -> bool) -> bool {
    unsafe extern "C" fn visit(library: *mut libc::dl_phdr_info, _: usize, test: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid record with a name, and the pointer given below.
        unsafe {
            (!(*test.cast::<fn(&[u8]) -> bool>())(CStr::from_ptr((*library).dlpi_name).to_bytes())).into()
        }
    }
    // SAFETY: `test` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw const test).cast_mut().cast()) == 0 }
}

/// The environment exactly as inherited, with any repeated names and entries without `=`.
pub fn environment() -> Vec<Word> {
    // SAFETY: `environ` is null or a null-terminated array of C strings. The launcher changes it
    // only while no other thread runs.
    unsafe {
        let first = environ;
        let entries = (0..).map_while(|index| first.as_ref().and_then(|_| (*first.add(index)).as_ref()));
        entries.map(|entry| CStr::from_ptr(entry).to_bytes().to_vec()).collect()
    }
}

/// Changes one variable, for this process and those that it starts.
pub fn set_variable(_: &OnlyThread, name: &str, value: &[u8]) {
    // SAFETY: no other thread runs.
    unsafe { std::env::set_var(name, words::path(value)) };
}

/// Replaces the environment. Returns its bytes, each entry ending with NUL.
pub fn replace_environment(_: &OnlyThread, entries: &[Word]) -> &'static [u8] {
    let block = &*words::terminated(entries).leak();
    let starts = block.split_inclusive(|&byte| byte == 0).map(|entry| entry.as_ptr().cast());
    let pointers: Vec<*const c_char> = starts.chain([std::ptr::null()]).collect();
    // SAFETY: no other thread runs, and the array and its strings are leaked.
    unsafe { environ = pointers.leak().as_ptr() };
    block
}
