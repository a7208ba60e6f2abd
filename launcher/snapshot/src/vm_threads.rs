//! HotSpot's and glibc's records of each thread.

use anyhow::Result;
use os::Pid;
use os::libc_state::symbol;

use crate::arch;
use crate::freeze::Thread;
use crate::vm_structs::{field, read};

/// Where HotSpot keeps a thread's kernel id, which it needs for CPU times and thread dumps.
#[derive(Clone, Copy)]
pub struct ThreadLayout {
    os_thread: usize,
    tid: usize,
    /// The offset of the same id from the thread pointer. Since version 2.34, glibc tells debuggers that.
    glibc_tid: Option<isize>,
}

impl ThreadLayout {
    pub fn find() -> Result<Self> {
        // glibc's record of a thread starts at the thread pointer on x86-64, and ends there on AArch64.
        // SAFETY: `pthread_self` has no precondition.
        let record = (unsafe { libc::pthread_self() } as usize).wrapping_sub(arch::thread_pointer()) as isize;
        Ok(Self {
            os_thread: field(&["Thread::_osthread", "JavaThread::_osthread"])?,
            tid: field(&["OSThread::_thread_id"])?,
            // SAFETY: the symbol is three 32-bit numbers: the field's size, its length, and its offset.
            glibc_tid: symbol(c"_thread_db_pthread_tid")
                .map(|field| record + unsafe { field.cast::<u32>().add(2).read() } as isize),
        })
    }

    /// Where glibc keeps a thread's id. Until version 2.43, that is also the word that the kernel clears at its end.
    pub(super) fn glibc_tid(self, thread: &Thread) -> *mut i32 {
        self.glibc_tid.map_or(thread.tid_address, |offset| {
            thread.thread_pointer.wrapping_add_signed(offset) as *mut i32
        })
    }

    /// # Safety
    /// `thread` is 0 or a live HotSpot `Thread`, and no VM thread runs.
    pub(super) unsafe fn replace_tid(self, thread: usize, old: Pid, new: Pid) {
        // SAFETY: the offsets are the VM's own, and each pointer is checked.
        unsafe {
            let os_thread: usize = if thread == 0 { 0 } else { read(thread + self.os_thread) };
            if os_thread != 0 && read::<i32>(os_thread + self.tid) == old.raw() {
                ((os_thread + self.tid) as *mut i32).write(new.raw());
            }
        }
    }
}
