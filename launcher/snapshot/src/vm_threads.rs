//! HotSpot's record of each thread.

use anyhow::Result;
use os::Pid;

use crate::vm_structs::{field, read};

/// Where HotSpot keeps a thread's kernel id, which it needs for CPU times and thread dumps.
#[derive(Clone, Copy)]
pub struct ThreadLayout {
    os_thread: usize,
    tid: usize,
}

impl ThreadLayout {
    pub fn find() -> Result<Self> {
        Ok(Self {
            os_thread: field(&["Thread::_osthread", "JavaThread::_osthread"])?,
            tid: field(&["OSThread::_thread_id"])?,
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
