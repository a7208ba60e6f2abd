//! Everything that is specific to x86-64.

use std::arch::asm;

use libc::{c_long, ucontext_t};

pub const PAGE_SIZE: u64 = 4096;
pub(crate) const HUGE_PAGE_SIZE: u64 = 2 << 20;

/// The file name of the dynamic loader, up to its first dot.
pub const LOADER_NAME: &str = "ld-linux-x86-64";

/// Where the least significant byte of a wider number lies.
pub(crate) const LOW_BYTE_OFFSET: usize = 0;

/// The signature glibc registers its restartable-sequence areas with.
pub(crate) const RSEQ_SIGNATURE: u32 = 0x5305_3053;

const SYSCALL: [u8; 2] = [0x0f, 0x05];

pub(crate) fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the TLS ABI keeps the thread pointer in the word it points at.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly, preserves_flags)) };
    pointer
}

pub(crate) fn instruction_pointer(context: &ucontext_t) -> usize {
    context.uc_mcontext.gregs[libc::REG_RIP as usize] as usize
}

/// Whether the signal found the thread asleep in the kernel: in a call that failed with EINTR, or
/// in one of `restartable` that the kernel has wound back.
pub(crate) fn was_asleep(context: &ucontext_t, restartable: &[c_long]) -> bool {
    let registers = &context.uc_mcontext.gregs;
    let (next, result) = (instruction_pointer(context), registers[libc::REG_RAX as usize]);
    // `syscall` leaves the address after itself in rcx, which also proves those two bytes mapped.
    let after_call = registers[libc::REG_RCX as usize] as usize;
    let call = if after_call == next && result == -c_long::from(libc::EINTR) {
        next - SYSCALL.len()
    } else if after_call == next + SYSCALL.len() && restartable.contains(&result) {
        next
    } else {
        return false;
    };
    // SAFETY: the thread has just executed the code at `call`.
    unsafe { (call as *const [u8; 2]).read() == SYSCALL }
}

/// The top of the free stack below a signal frame, once the handler's own frames are given up.
pub(crate) fn stack_below(context: *const ucontext_t) -> usize {
    (context as usize - 256) & !15
}

/// Returns from a signal handler without going through it.
///
/// # Safety
/// `context` is in an intact signal frame that the kernel built on this thread's stack.
pub(crate) unsafe fn resume(context: *const ucontext_t) -> ! {
    // SAFETY: `rt_sigreturn` expects the stack pointer at the context, and restores all from it.
    unsafe {
        asm!("mov rsp, {}", "syscall", in(reg) context, in("rax") libc::SYS_rt_sigreturn, options(noreturn))
    }
}

/// Forks without glibc's help, which would reclaim the other threads' stacks and arenas.
/// The child is its parent's sibling, and the kernel writes its id to `tid_address`.
///
/// # Safety
/// `tid_address` is where glibc keeps the calling thread's id.
pub(crate) unsafe fn fork_sibling(tid_address: *mut i32) -> c_long {
    let flags = libc::SIGCHLD | libc::CLONE_PARENT | libc::CLONE_CHILD_SETTID | libc::CLONE_CHILD_CLEARTID;
    // SAFETY: with no new stack and no shared memory this is a plain fork. The order of the
    // arguments differs between architectures.
    unsafe { libc::syscall(libc::SYS_clone, flags as usize, 0usize, 0usize, tid_address, 0usize) }
}
