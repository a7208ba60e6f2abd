//! Forks a frozen process and gives the child its threads back.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use anyhow::{Context, Result};
use nix::errno::Errno;

use super::arch;
use super::freeze::{self, Frozen, Thread, futex_wait, futex_wake};
use super::hotspot::ThreadLayout;
use super::libc_state::symbol;

/// The gate for every thread: closed, unlocked by the main thread, or open.
static VM_GATE: AtomicU32 = AtomicU32::new(0);
/// A second gate, for the application's threads.
static APPLICATION_GATE: AtomicU32 = AtomicU32::new(0);

/// A third, for the thread that runs the VM's periodic chores.
static CHORE_GATE: AtomicU32 = AtomicU32::new(0);

/// Every chore is overdue after a freeze. One frees the compilers' arenas, page fault by page fault.
const CHORE_DELAY: libc::timespec = libc::timespec { tv_sec: 1, tv_nsec: 0 };
/// An application thread may hold a monitor that the main thread needs before it opens the gate.
const LONGEST_HOLD: libc::timespec = libc::timespec { tv_sec: 0, tv_nsec: 250_000_000 };

/// Waking twenty threads would hold up the first steps of `main`, which seldom need them.
const HEAD_START: libc::timespec = libc::timespec { tv_sec: 0, tv_nsec: 1_000_000 };

struct Revival {
    thread: Thread,
    is_application: bool,
    /// The address and size of its restartable-sequence area.
    rseq: Option<(usize, u32)>,
}

/// A frozen process that is ready to be copied.
pub struct Forker {
    revivals: &'static [Revival],
    own: Thread,
    layout: ThreadLayout,
}

/// A copy whose other threads do not exist yet.
pub struct Copy(Forker);

/// A copy whose other threads exist and wait at the gate.
pub struct Held {
    pub tids: Vec<i32>,
}

/// A copy whose VM runs. The application's threads go on when this is dropped.
pub struct Running(());

impl Forker {
    pub fn new(frozen: Frozen, layout: ThreadLayout, application_threads: &[usize]) -> Self {
        // SAFETY: glibc 2.35 and later export these constants with these types.
        let rseq = symbol(c"__rseq_offset")
            .zip(symbol(c"__rseq_size"))
            .map(|(offset, size)| unsafe { (offset.cast::<isize>().read(), size.cast::<u32>().read()) });
        let revival = |thread: Thread| Revival {
            thread,
            is_application: application_threads.contains(&thread.vm_thread),
            rseq: rseq
                .filter(|(_, size)| *size > 0)
                .map(|(offset, size)| (thread.thread_pointer.wrapping_add_signed(offset), size.max(32))),
        };
        Self {
            revivals: frozen.threads.into_iter().map(revival).collect::<Vec<_>>().leak(),
            own: frozen.own,
            layout,
        }
    }

    /// Returns the copy in the child. Takes no lock and allocates nothing.
    pub fn fork(&self) -> Option<Copy> {
        // SAFETY: `Forker` is not `Send`, so `own` describes the calling thread.
        let in_child = unsafe { arch::fork_sibling(self.own.tid_address) } == 0;
        in_child.then_some(Copy(Self { ..*self }))
    }
}

impl Copy {
    /// Every signal must be blocked, so that none reaches a thread before its own mask is back.
    pub fn revive(self) -> Result<Held> {
        const FLAGS: c_int = libc::CLONE_VM
            | libc::CLONE_FS
            | libc::CLONE_FILES
            | libc::CLONE_SIGHAND
            | libc::CLONE_THREAD
            | libc::CLONE_SYSVSEM
            | libc::CLONE_SETTLS
            | libc::CLONE_PARENT_SETTID
            | libc::CLONE_CHILD_CLEARTID;
        let Forker { revivals, own, layout } = self.0;
        let mut tids = vec![nix::unistd::gettid().as_raw()];
        // SAFETY: these describe the calling thread, whose robust list the fork dropped. No thread
        // is in the freeze handler any more.
        unsafe {
            libc::syscall(libc::SYS_set_robust_list, own.robust_list.0, own.robust_list.1);
            layout.replace_tid(own.vm_thread, own.tid, tids[0]);
            libc::signal(freeze::signal(), libc::SIG_DFL);
        }
        for revival in revivals {
            let Thread { context, thread_pointer, tid_address, vm_thread, tid: old_tid, .. } = revival.thread;
            let stack = arch::stack_below(context) as *mut c_void;
            let argument = std::ptr::from_ref(revival).cast_mut().cast();
            // SAFETY: the thread's stack, TLS and signal frame were copied and nothing else uses
            // them. The kernel writes the new id to where glibc keeps it.
            let tid = unsafe {
                libc::clone(resume, stack, FLAGS, argument, tid_address, thread_pointer, tid_address)
            };
            tids.push(Errno::result(tid).context("cannot create a thread")?);
            // SAFETY: the thread is at the gate, so its `Thread` is alive and not in use.
            unsafe { layout.replace_tid(vm_thread, old_tid, tid) };
        }
        Ok(Held { tids })
    }
}

extern "C" fn resume(argument: *mut c_void) -> c_int {
    // SAFETY: `revive` passes a leaked `Revival`.
    let Revival { thread, is_application, rseq } = unsafe { &*argument.cast::<Revival>() };
    // SAFETY: these are the areas this thread had registered, in its own TLS.
    unsafe {
        libc::syscall(libc::SYS_set_robust_list, thread.robust_list.0, thread.robust_list.1);
        libc::prctl(libc::PR_SET_NAME, thread.name.as_ptr());
        if let Some((area, size)) = *rseq {
            libc::syscall(libc::SYS_rseq, area, size, 0, arch::RSEQ_SIGNATURE);
        }
    }
    while VM_GATE.load(SeqCst) == 0 {
        futex_wait(&VM_GATE, 0, None);
    }
    futex_wait(&VM_GATE, 1, Some(&HEAD_START));
    // The first one through wakes the rest, which spares the main thread that work.
    if VM_GATE.swap(2, SeqCst) == 1 {
        futex_wake(&VM_GATE, c_int::MAX);
    }
    if *is_application {
        futex_wait(&APPLICATION_GATE, 0, Some(&LONGEST_HOLD));
    } else if thread.name.starts_with(b"VM Periodic") {
        futex_wait(&CHORE_GATE, 0, Some(&CHORE_DELAY));
    }
    Errno::set_raw(thread.errno);
    // SAFETY: this thread runs below its signal frame, which nothing has touched.
    unsafe { arch::resume(thread.context) }
}

impl Held {
    pub fn release(self) -> Running {
        VM_GATE.store(1, SeqCst);
        futex_wake(&VM_GATE, 1);
        Running(())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        open(&APPLICATION_GATE);
    }
}

/// A VM that ends in its usual way waits for the thread that runs its chores.
pub fn release_chores() {
    open(&CHORE_GATE);
}

fn open(gate: &AtomicU32) {
    gate.store(1, SeqCst);
    futex_wake(gate, c_int::MAX);
}
