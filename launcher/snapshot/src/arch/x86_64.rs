//! Everything that is specific to x86-64.

use std::arch::{asm, naked_asm};
use std::ops::Range;

use libc::{c_long, ucontext_t};

/// The file name of the dynamic loader, up to its first dot.
pub const LOADER_NAME: &str = "ld-linux-x86-64";

/// Where the least significant byte of a wider number lies.
pub(crate) const LOW_BYTE_OFFSET: usize = 0;

/// The signature glibc registers its restartable-sequence areas with.
pub(crate) const RSEQ_SIGNATURE: u32 = 0x5305_3053;

const SYSCALL: [u8; 2] = [0x0f, 0x05];

/// What a thread must have set before it can return through its signal frame. Here the frame holds it all.
#[derive(Clone, Copy)]
pub(crate) struct ThreadSettings;

impl ThreadSettings {
    pub(crate) fn current() -> Self {
        Self
    }

    pub(crate) fn apply(self) {}
}

/// Whether the processor keeps a second copy of this thread's return addresses, which a new thread would lack.
pub(crate) fn has_shadow_stack() -> bool {
    const ARCH_SHSTK_STATUS: c_long = 0x5005;
    let mut features = 0u64;
    // SAFETY: the call writes one word, or fails on a kernel without shadow stacks.
    unsafe { libc::syscall(libc::SYS_arch_prctl, ARCH_SHSTK_STATUS, &raw mut features) };
    features & 1 != 0
}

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
/// The child is its parent's sibling, and the kernel clears `tid_address` when its thread ends.
///
/// # Safety
/// `tid_address` is the one that glibc gave the kernel for the calling thread.
pub(crate) unsafe fn fork_sibling(tid_address: *mut i32) -> c_long {
    let flags = libc::SIGCHLD | libc::CLONE_PARENT | libc::CLONE_CHILD_CLEARTID;
    // SAFETY: with no new stack and no shared memory this is a plain fork. The order of the
    // arguments differs between architectures.
    unsafe { libc::syscall(libc::SYS_clone, flags as usize, 0usize, 0usize, tid_address, 0usize) }
}

/// How HotSpot's stub for uncommon traps passes the thread and the mode, just before it calls into the VM:
/// `mov rdi, r15` and `mov edx, 2`. The trap's request is in `esi` by then.
const TRAP_ARGUMENTS: [u8; 8] = [0x49, 0x8b, 0xff, 0xba, 2, 0, 0, 0];

/// Finds that call in the stub's `code`. Returns where it lies, with [`TRAP_ARGUMENTS`], and what it calls.
pub(crate) fn find_trap_call(code: &[u8]) -> Option<(Range<usize>, usize)> {
    let start = code.windows(TRAP_ARGUMENTS.len()).position(|bytes| bytes == TRAP_ARGUMENTS)?;
    let call = start + TRAP_ARGUMENTS.len();
    let absolute = || Some(usize::from_le_bytes(*code.get(call + 2..)?.first_chunk()?));
    match code[call..] {
        [0xe8, a, b, c, d, ..] => {
            let next = code.as_ptr() as usize + call + 5;
            Some((start..call + 5, next.wrapping_add_signed(i32::from_le_bytes([a, b, c, d]) as isize)))
        }
        // A distant function is called through r10, or in newer VMs through rax.
        [0x49, 0xba, _, _, _, _, _, _, _, _, 0x41, 0xff, 0xd2, ..] => Some((start..call + 13, absolute()?)),
        [0x48, 0xb8, _, _, _, _, _, _, _, _, 0xff, 0xd0, ..] => Some((start..call + 12, absolute()?)),
        _ => None,
    }
}

/// Replaces what [`find_trap_call`] found with a call of [`trap_detour`] that returns to the same place.
pub(crate) fn divert_trap_call(call: &mut [u8]) {
    const NOP: u8 = 0x90;
    let detour = trap_detour as *const () as usize;
    // `mov r10, detour` and `call r10`, which take as much room as the shortest original.
    let replacement = [&[0x49, 0xba][..], &detour.to_le_bytes(), &[0x41, 0xff, 0xd2]].concat();
    let (padding, rest) = call.split_at_mut(call.len() - replacement.len());
    padding.fill(NOP);
    rest.copy_from_slice(&replacement);
}

/// Lets `traps::review` change the request, and then enters the VM as if the stub had called it.
// SAFETY: only the stub calls this, with the stack aligned as for a C function, and it expects all registers that
// C lets a callee change to be lost. Its own frame is a saved rbp below the address that compiled code called from.
#[unsafe(naked)]
unsafe extern "C" fn trap_detour() {
    naked_asm!(
        "mov edi, esi",
        "mov rsi, [rsp + 16]",
        "sub rsp, 8",
        "call {review}",
        "add rsp, 8",
        "mov esi, eax",
        "mov rdi, r15",
        "mov edx, 2",
        "jmp [rip + {handler}]",
        review = sym crate::traps::review,
        handler = sym crate::traps::HANDLER,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stub(call: &[u8]) -> Vec<u8> {
        [&[0x55][..], &TRAP_ARGUMENTS, call, &[0xc3]].concat()
    }

    #[test]
    fn near_and_distant_trap_calls_are_found() {
        let near = stub(&[0xe8, 0xf0, 0xff, 0xff, 0xff]);
        assert_eq!(find_trap_call(&near), Some((1..14, near.as_ptr() as usize + 14 - 16)));
        let through_r10 = stub(&[0x49, 0xba, 1, 2, 0, 0, 0, 0, 0, 0, 0x41, 0xff, 0xd2]);
        assert_eq!(find_trap_call(&through_r10), Some((1..22, 0x201)));
        let through_rax = stub(&[0x48, 0xb8, 1, 2, 0, 0, 0, 0, 0, 0, 0xff, 0xd0]);
        assert_eq!(find_trap_call(&through_rax), Some((1..21, 0x201)));
    }

    #[test]
    fn an_unknown_stub_is_left_alone() {
        assert_eq!(find_trap_call(&stub(&[0xff, 0xd0])), None);
        assert_eq!(find_trap_call(&TRAP_ARGUMENTS), None);
        assert_eq!(find_trap_call(&[0xe8, 0, 0, 0, 0]), None);
    }
}
