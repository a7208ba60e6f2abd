//! The command line and the environment that `ps` and `/proc` show for this process.
#![allow(unsafe_code)]

use std::ops::Range;

use anyhow::Context;

use crate::process::OnlyThread;
use crate::words::{self, Word};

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
        let stat = crate::procfs::stat("self")?;
        let known = |address: Option<u64>| address.context("/proc does not tell this process's addresses");
        Ok(Self {
            code: [stat.startcode, stat.endcode],
            data: [known(stat.start_data)?, known(stat.end_data)?],
            heap: [known(stat.start_brk)?, 0],
            stack: stat.startstack,
            arguments: [known(stat.arg_start)?, known(stat.arg_end)?],
            environment: [known(stat.env_start)?, known(stat.env_end)?],
            auxiliary_vector: 0,
            auxiliary_size: 0,
            executable: u32::MAX,
        })
    }

    /// With the heap's end as it is now.
    pub fn with_heap_end(mut self) -> Self {
        // SAFETY: with this argument the call changes nothing.
        self.heap[1] = unsafe { libc::syscall(libc::SYS_brk, 0usize) } as u64;
        self
    }

    /// Makes this the kernel's view of the process. It allocates nothing.
    pub fn install(&self) -> nix::Result<()> {
        // SAFETY: the kernel checks the map, and a wrong end of the heap would only make `brk` fail.
        let result =
            unsafe { libc::prctl(libc::PR_SET_MM, libc::PR_SET_MM_MAP, self, size_of::<Self>(), 0usize) };
        nix::errno::Errno::result(result).map(drop)
    }

    /// The call also sets the end of the heap, so no other thread may be moving it.
    pub fn retitle(mut self, _: &OnlyThread, arguments: &[Word], environment: &'static [u8]) {
        let bounds = |Range { start, end }: Range<*const u8>| [start as u64, end as u64];
        let (title, [old_start, old_end]) = (&*words::terminated(arguments).leak(), self.arguments);
        self.arguments = bounds(title.as_ptr_range());
        self.environment =
            if environment.is_empty() { [self.arguments[1]; 2] } else { bounds(environment.as_ptr_range()) };
        if self.with_heap_end().install().is_err() {
            // SAFETY: the old arguments are writable, and the launcher has its own copy of them.
            let room = unsafe {
                std::slice::from_raw_parts_mut(old_start as *mut u8, (old_end - old_start) as usize)
            };
            let kept = title.len().min(room.len().saturating_sub(1));
            room.fill(0);
            room[..kept].copy_from_slice(&title[..kept]);
        }
    }
}

/// Gives a process that has one thread this command line, and no environment.
pub fn set(title: &[Word]) {
    if let Ok(map) = MemoryMap::read() {
        let _ = OnlyThread::with(|only_thread| map.retitle(only_thread, title, &[]));
    }
}
