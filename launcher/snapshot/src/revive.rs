//! Forks a frozen process and gives the child its threads back.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use anyhow::{Context, Result};
use nix::errno::Errno;

use os::libc_state::symbol;
use os::process::OnlyThread;
use os::{Pid, vm_clock};

use crate::arch;
use crate::freeze::{self, Frozen, Thread};
use crate::gate::{Gate, State};
use crate::schedule::{self, Role, Schedule};
use crate::vm_threads::ThreadLayout;

/// The threads that the one which was created ahead has to create.
static POSTPONED: OnceLock<(&[Revival], ThreadLayout)> = OnceLock::new();
/// They wait here until all of them exist, since one may signal another.
static LATE_GATE: Gate = Gate::new(State::Closed);
static IS_ABANDONED: AtomicBool = AtomicBool::new(false);

struct Revival {
    thread: Thread,
    role: Role,
    /// The address and size of its restartable-sequence area.
    rseq: Option<(usize, u32)>,
}

// SAFETY: it never changes, and its pointers lead into a frozen thread's stack and TLS, which only that thread uses.
unsafe impl Sync for Revival {}

/// A frozen process that is ready to be forked.
pub struct Forker {
    revivals: &'static [Revival],
    own: Thread,
    layout: ThreadLayout,
}

/// A child whose other threads do not exist yet.
pub struct Forked(Forker);

/// A child whose other threads wait at the gate, or are left to one that does.
pub struct Held {
    /// The calling thread comes first.
    pub tids: Vec<Pid>,
    pub only_thread: OnlyThread,
    schedule: Schedule,
}

/// A child whose VM runs. The application's threads go on when this is dropped.
pub struct Running(());

/// The address and size of a thread's restartable-sequence area, if glibc has registered one.
pub(crate) fn rseq_area(thread_pointer: usize) -> Option<(usize, u32)> {
    let (offset, size) = symbol(c"__rseq_offset").zip(symbol(c"__rseq_size"))?;
    // SAFETY: glibc 2.35 and later export these constants with these types.
    let (offset, size) = unsafe { (offset.cast::<isize>().read(), size.cast::<u32>().read()) };
    (size > 0).then(|| (thread_pointer.wrapping_add_signed(offset), size.max(32)))
}

impl Forker {
    /// For a process that was restored to serve one run by itself, with no fork.
    pub fn without_forking(self) -> Forked {
        Forked(self)
    }

    pub fn new(frozen: Frozen, application_threads: &[usize]) -> Result<Self> {
        let revival = |thread: Thread| Revival {
            thread,
            role: match application_threads.contains(&thread.vm_thread) {
                true => Role::Application,
                false => Role::of_vm_thread(&thread.name),
            },
            rseq: rseq_area(thread.thread_pointer),
        };
        let revivals = frozen.threads.into_iter().map(revival).collect::<Vec<_>>().leak();
        Ok(Self { revivals, own: frozen.own, layout: ThreadLayout::find()? })
    }

    /// Returns `Some` in the child. Takes no lock and allocates nothing.
    pub fn fork(&self) -> Option<Forked> {
        // SAFETY: `Forker` is not `Send`, so `own` describes the calling thread.
        let in_child = unsafe { arch::fork_sibling(self.own.tid_address) } == 0;
        if in_child {
            // SAFETY: this is the calling thread's own record, and the child has no other thread.
            unsafe { self.layout.glibc_tid(&self.own).write(Pid::own_thread().raw()) };
        }
        in_child.then_some(Forked(Self { ..*self }))
    }
}

impl Forked {
    /// Lets the frozen threads go on under any kernel and processor of the [baseline](crate::image::baseline).
    pub fn narrow_to_baseline(&self) -> Result<()> {
        crate::image::baseline::check()?;
        for revival in self.0.revivals {
            // SAFETY: the check has passed, and the thread exists only as a copy of its stack.
            unsafe { crate::image::baseline::narrow_frame(revival.thread.context) };
        }
        Ok(())
    }

    /// Tells the kernel what it knew about the forking thread, and keeps the VM's clock from going back.
    pub(crate) fn continue_in_new_process(self, saved_at: vm_clock::Reading) -> Forker {
        let Forker { revivals, own, layout } = self.0;
        // Threads inherit this from the one that creates them.
        own.settings.apply();
        // SAFETY: these areas are the calling thread's own. The others are frozen, and their TLS is in place.
        unsafe {
            libc::syscall(libc::SYS_set_tid_address, own.tid_address);
            layout.glibc_tid(&own).write(Pid::own_thread().raw());
            if let Some((area, size)) = rseq_area(own.thread_pointer) {
                libc::syscall(libc::SYS_rseq, area, size, 0, arch::RSEQ_SIGNATURE);
            }
            let distance = |other: &Revival| other.thread.thread_pointer.wrapping_sub(own.thread_pointer);
            vm_clock::continue_from(saved_at, revivals.iter().map(distance));
        }
        self.0
    }

    /// Every signal must be blocked, so that none reaches a thread before its own mask is back.
    pub fn revive(self, schedule: Schedule) -> Result<Held> {
        let Forker { revivals, own, layout } = self.0;
        let mut tids = vec![Pid::own_thread()];
        // SAFETY: these describe the calling thread, whose robust list the fork dropped. No thread
        // is in the freeze handler any more.
        unsafe {
            libc::syscall(libc::SYS_set_robust_list, own.robust_list.0, own.robust_list.1);
            layout.replace_tid(own.vm_thread, own.tid, tids[0]);
            libc::signal(freeze::signal(), libc::SIG_DFL);
        }
        let mut ahead = revivals;
        // A program may signal a thread of its own at once, so that has to exist.
        if schedule.creates_threads_late
            && !revivals.iter().any(|revival| revival.role == Role::Application)
            && let Some((first, rest)) = revivals.split_at_checked(1)
        {
            ahead = first;
            POSTPONED.get_or_init(|| (rest, layout));
        }
        for revival in ahead {
            // SAFETY: `self` is consumed, so each is created once, and the VM has not been released.
            tids.push(unsafe { revival.create(start_ahead, layout) }.context("cannot create a thread")?);
        }
        // SAFETY: the other threads wait at the gate until `release` consumes this, and they were
        // frozen without a lock.
        Ok(Held { tids, only_thread: unsafe { OnlyThread::assume() }, schedule })
    }
}

impl Revival {
    /// # Safety
    /// The thread does not exist in this process yet, and `start` waits at a gate that is closed.
    unsafe fn create(
        &'static self,
        start: extern "C" fn(*mut c_void) -> c_int,
        layout: ThreadLayout,
    ) -> nix::Result<Pid> {
        const FLAGS: c_int = libc::CLONE_VM
            | libc::CLONE_FS
            | libc::CLONE_FILES
            | libc::CLONE_SIGHAND
            | libc::CLONE_THREAD
            | libc::CLONE_SYSVSEM
            | libc::CLONE_SETTLS
            | libc::CLONE_PARENT_SETTID
            | libc::CLONE_CHILD_CLEARTID;
        let Thread { context, thread_pointer, tid_address, vm_thread, tid: old_tid, .. } = self.thread;
        let stack = arch::stack_below(context) as *mut c_void;
        let (argument, new_tid) =
            (std::ptr::from_ref(self).cast_mut().cast(), layout.glibc_tid(&self.thread));
        // SAFETY: the thread's stack, TLS and signal frame were copied and nothing else uses
        // them. The kernel writes the new id to where glibc keeps it.
        let tid = unsafe { libc::clone(start, stack, FLAGS, argument, new_tid, thread_pointer, tid_address) };
        let tid = Pid::from_raw(Errno::result(tid)?);
        // SAFETY: the thread is at its gate, so its `Thread` is alive.
        unsafe { layout.replace_tid(vm_thread, old_tid, tid) };
        Ok(tid)
    }

    /// Tells the kernel what it knew about the calling thread, whose start routine got `argument`.
    fn register(argument: *mut c_void) -> &'static Self {
        // SAFETY: `create` passes a leaked `Revival`.
        let this @ Self { thread, rseq, .. } = unsafe { &*argument.cast::<Self>() };
        thread.settings.apply();
        // SAFETY: these are the areas this thread had registered, in its own TLS.
        unsafe {
            libc::syscall(libc::SYS_set_robust_list, thread.robust_list.0, thread.robust_list.1);
            libc::prctl(libc::PR_SET_NAME, thread.name.as_ptr());
            if let Some((area, size)) = *rseq {
                libc::syscall(libc::SYS_rseq, area, size, 0, arch::RSEQ_SIGNATURE);
            }
        }
        this
    }
}

extern "C" fn start_ahead(argument: *mut c_void) -> c_int {
    let revival = Revival::register(argument);
    schedule::await_release();
    // Each thread has a session keyring of its own, and none may run with the zygote's in place of its caller's.
    if os::keyrings::follow().is_err() {
        let _ =
            nix::unistd::write(std::io::stderr(), b"launcher: cannot join the caller's session keyring\n");
        os::process::exit_now(os::failure::CANNOT_FORK);
    }
    if let Some(&(postponed, layout)) = POSTPONED.get() {
        create_late(postponed, layout);
    }
    resume(revival)
}

fn create_late(postponed: &'static [Revival], layout: ThreadLayout) {
    for revival in postponed {
        if IS_ABANDONED.load(SeqCst) {
            // Nobody opens it now, so this lasts until the process is gone.
            LATE_GATE.wait_while_closed();
        }
        // SAFETY: only the one thread that was created ahead gets here, and it opens the gate afterwards.
        if unsafe { revival.create(start_late, layout) }.is_err() {
            // `java` does not start either under such a limit on threads.
            let _ = nix::unistd::write(std::io::stderr(), b"launcher: cannot create the VM's threads\n");
            os::process::exit_now(1);
        }
    }
    LATE_GATE.open();
}

extern "C" fn start_late(argument: *mut c_void) -> c_int {
    let revival = Revival::register(argument);
    LATE_GATE.wait_while_closed();
    resume(revival)
}

fn resume(Revival { thread, role, .. }: &Revival) -> ! {
    role.await_turn();
    Errno::set_raw(thread.errno);
    // SAFETY: this thread runs below its signal frame, which nothing has touched.
    unsafe { arch::resume(thread.context) }
}

impl Held {
    pub fn release(self) -> Running {
        schedule::release_vm(self.schedule);
        Running(())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        schedule::release_application();
    }
}

/// Creates no more threads. The VM must not be called after this, since it might wait for one of them.
pub fn abandon() {
    IS_ABANDONED.store(true, SeqCst);
}
