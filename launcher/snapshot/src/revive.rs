//! Forks a frozen process and gives the child its threads back.

use std::ffi::{c_int, c_void};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;

use os::Pid;
use os::libc_state::symbol;
use os::process::OnlyThread;

use crate::arch;
use crate::freeze::{self, Frozen, Thread};
use crate::gate::{Gate, State};
use crate::hotspot::ThreadLayout;

/// Every revived thread waits here until the process has taken on its caller's state.
static VM_GATE: Gate = Gate::new(State::Closed);
/// Application threads then wait here until the Java state is repaired.
static APPLICATION_GATE: Gate = Gate::new(State::Closed);
/// HotSpot's periodic-task thread then waits here.
static PERIODIC_TASK_GATE: Gate = Gate::new(State::Closed);

/// Every periodic task is overdue after a freeze, and running them at once would slow a short run.
const PERIODIC_TASK_DELAY: Duration = Duration::from_secs(1);
/// An application thread may hold a monitor that the main thread needs before it opens the gate.
const LONGEST_HOLD: Duration = Duration::from_millis(250);
/// Waking twenty threads would hold up the first steps of `main`, which seldom need them.
const HEAD_START: Duration = Duration::from_millis(1);

struct Revival {
    thread: Thread,
    is_application: bool,
    /// The address and size of its restartable-sequence area.
    rseq: Option<(usize, u32)>,
}

/// A frozen process that is ready to be forked.
pub struct Forker {
    revivals: &'static [Revival],
    own: Thread,
    layout: ThreadLayout,
}

/// A child whose other threads do not exist yet.
pub struct Forked(Forker);

/// A child whose other threads exist and wait at the gate.
pub struct Held {
    /// The calling thread comes first.
    pub tids: Vec<Pid>,
    pub only_thread: OnlyThread,
}

/// A child whose VM runs. The application's threads go on when this is dropped.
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

    /// Returns `Some` in the child. Takes no lock and allocates nothing.
    pub fn fork(&self) -> Option<Forked> {
        // SAFETY: `Forker` is not `Send`, so `own` describes the calling thread.
        let in_child = unsafe { arch::fork_sibling(self.own.tid_address) } == 0;
        in_child.then_some(Forked(Self { ..*self }))
    }
}

impl Forked {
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
        let mut tids = vec![Pid::own_thread()];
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
            let tid = Pid::from_raw(Errno::result(tid).context("cannot create a thread")?);
            tids.push(tid);
            // SAFETY: the thread is at the gate, so its `Thread` is alive and not in use.
            unsafe { layout.replace_tid(vm_thread, old_tid, tid) };
        }
        // SAFETY: the other threads wait at the gate until `release` consumes this, and they were
        // frozen without a lock.
        Ok(Held { tids, only_thread: unsafe { OnlyThread::assume() } })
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
    VM_GATE.wait_while_closed();
    VM_GATE.wait_at_most(State::Unlocked, HEAD_START);
    // The first thread through wakes the rest, which spares the main thread that work.
    VM_GATE.open();
    if *is_application {
        APPLICATION_GATE.wait_at_most(State::Closed, LONGEST_HOLD);
    } else if thread.name.starts_with(b"VM Periodic") {
        PERIODIC_TASK_GATE.wait_at_most(State::Closed, PERIODIC_TASK_DELAY);
    }
    Errno::set_raw(thread.errno);
    // SAFETY: this thread runs below its signal frame, which nothing has touched.
    unsafe { arch::resume(thread.context) }
}

impl Held {
    pub fn release(self) -> Running {
        VM_GATE.unlock();
        Running(())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        APPLICATION_GATE.open();
    }
}

/// Lets the periodic-task thread go on now, because a VM that shuts down normally waits for it.
pub fn resume_periodic_tasks() {
    PERIODIC_TASK_GATE.open();
}
