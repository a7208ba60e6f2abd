//! Parks every other thread of this process in a signal handler.

use std::ffi::c_void;
use std::ops::Range;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering::SeqCst};
use std::time::{Duration, Instant};

use anyhow::Result;
use libc::{c_int, c_long, ucontext_t};
use nix::errno::Errno;

use os::{Pid, procfs};

use crate::arch;
use crate::gate::{Gate, State};

/// System calls that wait for someone else. glibc never makes one while it holds an allocator lock.
const WAITING_CALLS: [c_long; 9] = [
    libc::SYS_futex,
    libc::SYS_read,
    libc::SYS_readv,
    libc::SYS_wait4,
    libc::SYS_waitid,
    libc::SYS_accept,
    libc::SYS_accept4,
    libc::SYS_recvfrom,
    libc::SYS_recvmsg,
];
const ANSWER_TIME: Duration = Duration::from_millis(250);

/// Closed while an attempt is under way, and for good once one has succeeded.
static PARKING: Gate = Gate::new(State::Open);
static IN_HANDLER: AtomicU32 = AtomicU32::new(0);
static PARKED: AtomicPtr<Thread> = AtomicPtr::new(null_mut());
static VM_THREAD_KEY: AtomicU32 = AtomicU32::new(0);

/// What the kernel knows about a thread and a fork would lose. It lives on that thread's stack.
#[derive(Clone, Copy)]
pub struct Thread {
    next: *mut Thread,
    pub(super) context: *const ucontext_t,
    pub(super) thread_pointer: usize,
    pub(super) settings: arch::ThreadSettings,
    pub(super) tid_address: *mut i32,
    pub(super) robust_list: (usize, usize),
    pub(super) name: [u8; 16],
    pub(super) errno: c_int,
    pub(super) tid: Pid,
    /// HotSpot's `Thread`, or 0.
    pub(super) vm_thread: usize,
}

impl Thread {
    pub(super) fn current(context: *const ucontext_t) -> Self {
        let errno = Errno::last_raw();
        let (mut tid_address, mut robust_list, mut name) = (null_mut(), (0, 0), [0; 16]);
        // SAFETY: each call writes only to a local of the size it expects, and none takes a lock.
        let (tid, vm_thread) = unsafe {
            libc::prctl(libc::PR_GET_TID_ADDRESS, &raw mut tid_address);
            libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr());
            libc::syscall(libc::SYS_get_robust_list, 0, &raw mut robust_list.0, &raw mut robust_list.1);
            (Pid::own_thread(), libc::pthread_getspecific(VM_THREAD_KEY.load(SeqCst)) as usize)
        };
        let thread_pointer = arch::thread_pointer();
        Self {
            next: null_mut(),
            context,
            thread_pointer,
            settings: arch::ThreadSettings::current(),
            tid_address,
            robust_list,
            name,
            errno,
            tid,
            vm_thread,
        }
    }

    fn registers(&self) -> &ucontext_t {
        // SAFETY: this is only asked of a thread that is parked in its handler, so the signal frame is intact.
        unsafe { &*self.context }
    }

    /// Where a parked thread goes on.
    pub(super) fn next_instruction(&self) -> usize {
        arch::instruction_pointer(self.registers())
    }

    /// Asleep, or running code in `safe_code`: either way it holds none of glibc's locks.
    fn is_quiet(&self, safe_code: &[Range<usize>]) -> bool {
        arch::was_asleep(self.registers(), &WAITING_CALLS)
            || safe_code.iter().any(|code| code.contains(&self.next_instruction()))
    }
}

/// Proof that every other thread is parked for good and holds no allocator lock.
pub struct Frozen {
    pub(super) threads: Vec<Thread>,
    pub(super) own: Thread,
}

/// Why one attempt failed, and the thread to blame.
pub enum Obstacle {
    Busy(Pid),
    BlocksSignal(Pid),
    New(Pid),
}

/// The JDK itself uses `SIGRTMAX - 2`.
pub fn signal() -> c_int {
    libc::SIGRTMAX() - 3
}

extern "C" fn park(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    IN_HANDLER.fetch_add(1, SeqCst);
    let mut thread = Thread::current(context.cast());
    let errno = thread.errno;
    // A signal from an attempt that was given up may arrive late.
    if PARKING.is(State::Closed) {
        let record = &raw mut thread;
        let _ = PARKED.fetch_update(SeqCst, SeqCst, |head| {
            // SAFETY: `record` is a local that nobody else can see yet.
            unsafe { (*record).next = head };
            Some(record)
        });
        PARKING.wait_while_closed();
    }
    Errno::set_raw(errno);
    IN_HANDLER.fetch_sub(1, SeqCst);
}

fn parked() -> impl Iterator<Item = Thread> {
    // SAFETY: a record stays put until `thaw`, and only the thread that would call it walks the list.
    let read = |record: *mut Thread| unsafe { record.as_ref() }.copied();
    std::iter::successors(read(PARKED.load(SeqCst)), move |thread| read(thread.next))
}

fn thaw() {
    PARKING.open();
    while IN_HANDLER.load(SeqCst) != 0 {
        std::thread::sleep(Duration::from_micros(100));
    }
    PARKED.store(null_mut(), SeqCst);
}

/// Installs the handler. `own_vm_thread` shows under which key HotSpot stores its threads.
pub fn prepare(own_vm_thread: usize) -> Result<()> {
    const KEYS: u32 = 1024;
    // SAFETY: glibc returns null for a key that is not in use.
    let key = (0..KEYS).find(|&key| unsafe { libc::pthread_getspecific(key) } as usize == own_vm_thread);
    VM_THREAD_KEY.store(
        key.ok_or_else(|| anyhow::anyhow!("this VM does not keep its threads as HotSpot does"))?,
        SeqCst,
    );
    anyhow::ensure!(
        !Thread::current(std::ptr::null()).tid_address.is_null(),
        "the kernel was built without CONFIG_CHECKPOINT_RESTORE"
    );
    anyhow::ensure!(!arch::has_shadow_stack(), "shadow stacks are on; turn them off in GLIBC_TUNABLES");
    // SAFETY: all zeroes is a valid `sigaction`, and `park` makes only system calls.
    let previous = unsafe {
        let (mut action, mut previous): (libc::sigaction, libc::sigaction) = std::mem::zeroed();
        action.sa_sigaction = park as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        libc::sigfillset(&mut action.sa_mask);
        Errno::result(libc::sigaction(signal(), &action, &mut previous))?;
        previous
    };
    anyhow::ensure!(previous.sa_sigaction == libc::SIG_DFL, "a native library uses signal SIGRTMAX-3");
    Ok(())
}

/// Freezes every other thread, or leaves them all running.
pub fn attempt(safe_code: &[Range<usize>]) -> Result<Result<Frozen, Obstacle>> {
    let own = Thread::current(std::ptr::null());
    let others = || -> Result<Vec<Pid>> {
        Ok(procfs::threads("self")?.into_iter().filter(|&tid| tid != own.tid).collect())
    };
    let expected = others()?;
    // Nothing may allocate until the threads are known to be quiet.
    let obstacle = park_all(&expected).or_else(|| {
        parked().find(|thread| !thread.is_quiet(safe_code)).map(|thread| Obstacle::Busy(thread.tid))
    });
    let obstacle = match obstacle {
        None => others().map(|now| now.into_iter().find(|&tid| !is_parked(tid)).map(Obstacle::New)),
        found => Ok(found),
    };
    match obstacle.transpose() {
        None => Ok(Ok(Frozen { threads: parked().collect(), own })),
        Some(obstacle) => {
            thaw();
            obstacle.map(Err)
        }
    }
}

fn is_parked(tid: Pid) -> bool {
    parked().any(|thread| thread.tid == tid)
}

fn park_all(tids: &[Pid]) -> Option<Obstacle> {
    // SAFETY: takes no pointer.
    let send = |tid: Pid, signal: c_int| unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), tid.raw(), signal) } == 0;
    PARKING.close();
    for &tid in tids {
        send(tid, signal());
    }
    let deadline = Instant::now() + ANSWER_TIME;
    for &tid in tids {
        while !is_parked(tid) && send(tid, 0) {
            if Instant::now() > deadline {
                return Some(Obstacle::BlocksSignal(tid));
            }
            std::thread::sleep(Duration::from_micros(100));
        }
    }
    None
}
