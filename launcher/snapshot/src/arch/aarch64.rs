//! Everything that is specific to AArch64.
//!
//! Two features of these processors need no code here. The keys for pointer authentication pass through `fork` and
//! `clone`, so the signed return addresses on a revived thread's stack stay valid. And the kernel brings the
//! instruction cache up to date whenever it maps a new copy of an executable page.

use std::arch::asm;

use libc::{c_int, c_long, siginfo_t, ucontext_t};

/// The file name of the dynamic loader, up to its first dot.
pub const LOADER_NAME: &str = "ld-linux-aarch64";

/// Where the least significant byte of a wider number lies. HotSpot has no big-endian port to AArch64.
pub(crate) const LOW_BYTE_OFFSET: usize = 0;

/// The signature glibc registers its restartable-sequence areas with.
pub(crate) const RSEQ_SIGNATURE: u32 = 0xd428_bc00;

/// `svc #0`
const SYSCALL: u32 = 0xd400_0001;

/// The options of `prctl` that get and set a thread's vector length, for SVE and for SME.
const VECTOR_LENGTH_OPTIONS: [(c_int, c_int); 2] = [(51, 50), (64, 63)];

/// What a thread must have set before it can return through its signal frame.
///
/// The kernel rejects a frame that was written with another vector length. A new thread has its creator's, and the
/// two can differ: under `-XX:MaxVectorSize`, HotSpot shortens it only for the threads that start afterwards.
#[derive(Clone, Copy)]
pub(crate) struct ThreadSettings {
    /// Negative for an extension that the processor lacks.
    vector_lengths: [c_int; 2],
}

impl ThreadSettings {
    pub(crate) fn current() -> Self {
        // SAFETY: these options take no pointer and change nothing.
        let query = |(get, _)| unsafe { libc::prctl(get, 0usize, 0usize, 0usize, 0usize) };
        Self { vector_lengths: VECTOR_LENGTH_OPTIONS.map(query) }
    }

    pub(crate) fn apply(self) {
        for ((_, set), length) in VECTOR_LENGTH_OPTIONS.into_iter().zip(self.vector_lengths) {
            if let Ok(length) = usize::try_from(length) {
                // SAFETY: takes no pointer, and no scalable register is live across a call of a C function.
                unsafe { libc::prctl(set, length, 0usize, 0usize, 0usize) };
            }
        }
    }
}

/// Whether the processor keeps a second copy of this thread's return addresses, which a new thread would lack.
/// Arm calls that the guarded control stack.
pub(crate) fn has_shadow_stack() -> bool {
    const PR_GET_SHADOW_STACK_STATUS: c_int = 74;
    let mut features = 0u64;
    // SAFETY: the call writes one word, or fails on a kernel without shadow stacks.
    unsafe { libc::prctl(PR_GET_SHADOW_STACK_STATUS, &raw mut features, 0usize, 0usize, 0usize) };
    features & 1 != 0
}

pub(crate) fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: every thread may read this register.
    unsafe { asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem, preserves_flags)) };
    pointer
}

pub(crate) fn instruction_pointer(context: &ucontext_t) -> usize {
    context.uc_mcontext.pc as usize
}

/// Whether the signal found the thread asleep in the kernel: in a call that failed with EINTR, or
/// in one of `restartable` that the kernel has wound back.
///
/// A call that was wound back looks just like one that is about to be made, and the thread holds the same locks in
/// both cases. Only a futex call that would not wait is told apart, since it shows a thread at work.
pub(crate) fn was_asleep(context: &ucontext_t, restartable: &[c_long]) -> bool {
    let (registers, next) = (&context.uc_mcontext.regs, instruction_pointer(context));
    let (result, operation, number) = (registers[0] as c_long, registers[1] as c_int, registers[8] as c_long);
    let wakes = number == libc::SYS_futex && operation & libc::FUTEX_CMD_MASK == libc::FUTEX_WAKE;
    (result == -c_long::from(libc::EINTR) && is_system_call(next.wrapping_sub(size_of_val(&SYSCALL))))
        || (restartable.contains(&number) && !wakes && is_system_call(next))
}

/// Nothing in a context proves the address readable, so the kernel does the comparison. This futex operation
/// succeeds only if the word has the given value, and is asked to wake and move no waiter.
fn is_system_call(address: usize) -> bool {
    let operation = libc::FUTEX_CMP_REQUEUE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the kernel checks the address, and only reads there.
    unsafe { libc::syscall(libc::SYS_futex, address, operation, 0usize, 0usize, address, SYSCALL) == 0 }
}

/// A signal frame starts with the `siginfo`. The vector registers follow the context, however long they are.
fn frame_of(context: *const ucontext_t) -> usize {
    context as usize - size_of::<siginfo_t>()
}

/// The top of the free stack below a signal frame, once the handler's own frames are given up.
pub(crate) fn stack_below(context: *const ucontext_t) -> usize {
    frame_of(context)
}

/// Returns from a signal handler without going through it.
///
/// # Safety
/// `context` is in an intact signal frame that the kernel built on this thread's stack.
pub(crate) unsafe fn resume(context: *const ucontext_t) -> ! {
    // SAFETY: `rt_sigreturn` expects the stack pointer at the start of the frame, and restores all from it.
    unsafe {
        asm!("mov sp, {}", "svc #0", in(reg) frame_of(context), in("x8") libc::SYS_rt_sigreturn, options(noreturn))
    }
}

/// Forks without glibc's help, which would reclaim the other threads' stacks and arenas.
/// The child is its parent's sibling, and the kernel clears `tid_address` when its thread ends.
///
/// # Safety
/// `tid_address` is the one that glibc gave the kernel for the calling thread.
pub(crate) unsafe fn fork_sibling(tid_address: *mut i32) -> c_long {
    let flags = libc::SIGCHLD | libc::CLONE_PARENT | libc::CLONE_CHILD_CLEARTID;
    // SAFETY: with no new stack and no shared memory this is a plain fork. Here the thread pointer comes
    // before the child's address.
    unsafe { libc::syscall(libc::SYS_clone, flags as usize, 0usize, 0usize, 0usize, tid_address) }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOP: u32 = 0xd503_201f;
    static CODE: [u32; 3] = [NOP, SYSCALL, NOP];

    fn is_asleep(next: *const u32, number: c_long, first: c_int, second: c_int) -> bool {
        // SAFETY: all zeroes is a valid context.
        let mut context: ucontext_t = unsafe { std::mem::zeroed() };
        context.uc_mcontext.pc = next as u64;
        context.uc_mcontext.regs[..2].copy_from_slice(&[first as u64, second as u64]);
        context.uc_mcontext.regs[8] = number as u64;
        was_asleep(&context, &[libc::SYS_futex])
    }

    #[test]
    fn only_interrupted_and_restarted_waits_count_as_sleep() {
        assert!(is_asleep(&CODE[2], libc::SYS_ppoll, -libc::EINTR, 0));
        assert!(is_asleep(&CODE[1], libc::SYS_futex, 0, libc::FUTEX_WAIT_BITSET));
        assert!(!is_asleep(&CODE[1], libc::SYS_futex, 0, libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG));
        assert!(!is_asleep(&CODE[1], libc::SYS_mmap, -libc::EINTR, 0));
        assert!(!is_asleep(&CODE[2], libc::SYS_futex, 0, 0));
        assert!(!is_asleep(std::ptr::null(), libc::SYS_futex, -libc::EINTR, 0));
    }
}
