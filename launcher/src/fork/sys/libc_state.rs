//! State that the C library and the dynamic loader keep for this process.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ops::Range;
use std::ptr::NonNull;

use super::revive::Held;
use os::words::{self, Word};

unsafe extern "C" {
    static mut environ: *const *const c_char;
}

pub fn symbol(name: &CStr) -> Option<NonNull<c_void>> {
    // SAFETY: `name` is a C string.
    NonNull::new(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) })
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

/// Replaces the environment. Returns its bytes, each entry ending with NUL.
pub fn replace_environment(_: &Held, entries: &[Word]) -> &'static [u8] {
    let block = &*words::terminated(entries).leak();
    let starts = block.split_inclusive(|&byte| byte == 0).map(|entry| entry.as_ptr().cast());
    let pointers: Vec<*const c_char> = starts.chain([std::ptr::null()]).collect();
    // SAFETY: every other thread is held at the gate, and the array and its strings are leaked.
    unsafe { environ = pointers.leak().as_ptr() };
    block
}

/// The addresses that the kernel shows in `/proc/PID/stat`, in the order `PR_SET_MM_MAP` takes them.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MemoryMap {
    code: [u64; 2],
    data: [u64; 2],
    heap: [u64; 2],
    stack: u64,
    arguments: [u64; 2],
    environment: [u64; 2],
    auxiliary_vector: usize,
    auxiliary_size: u32,
    executable: u32,
}

impl MemoryMap {
    pub fn read() -> anyhow::Result<Self> {
        let stat = crate::fork::procfs::Stat::of("self")?;
        let pair = |first: usize| anyhow::Ok([stat.number(first)?, stat.number(first + 1)?]);
        Ok(Self {
            code: pair(26)?,
            data: pair(45)?,
            heap: [stat.number(47)?, 0],
            stack: stat.number(28)?,
            arguments: pair(48)?,
            environment: pair(50)?,
            auxiliary_vector: 0,
            auxiliary_size: 0,
            executable: u32::MAX,
        })
    }

    /// Changes what `ps` and `/proc` show. No other thread may run, since the heap's end is restated.
    pub fn retitle(mut self, arguments: &[Word], environment: &'static [u8]) {
        let bounds = |Range { start, end }: Range<*const u8>| [start as u64, end as u64];
        let (title, [old_start, old_end]) = (&*words::terminated(arguments).leak(), self.arguments);
        self.arguments = bounds(title.as_ptr_range());
        self.environment =
            if environment.is_empty() { [self.arguments[1]; 2] } else { bounds(environment.as_ptr_range()) };
        // SAFETY: the kernel checks the map, which differs from the truth only in the two leaked
        // ranges. The old arguments are writable, and the launcher has its own copy of them.
        unsafe {
            self.heap[1] = libc::syscall(libc::SYS_brk, 0) as u64;
            if libc::prctl(libc::PR_SET_MM, libc::PR_SET_MM_MAP, &raw const self, size_of::<Self>(), 0usize)
                != 0
            {
                let room =
                    std::slice::from_raw_parts_mut(old_start as *mut u8, (old_end - old_start) as usize);
                let kept = title.len().min(room.len().saturating_sub(1));
                room.fill(0);
                room[..kept].copy_from_slice(&title[..kept]);
            }
        }
    }
}
