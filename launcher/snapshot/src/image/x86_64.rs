//! The part of saving and restoring that is specific to x86-64.

use std::arch::x86_64::__cpuid_count;
use std::arch::{asm, naked_asm};

use libc::c_long;

use super::lend::Serve;

/// The functions of the kernel's vDSO that the C library calls, and the system call that each stands for.
pub const VDSO_FUNCTIONS: &[(&str, c_long)] = &[
    ("__vdso_clock_gettime", libc::SYS_clock_gettime),
    ("__vdso_clock_getres", libc::SYS_clock_getres),
    ("__vdso_gettimeofday", libc::SYS_gettimeofday),
    ("__vdso_time", libc::SYS_time),
    ("__vdso_getcpu", libc::SYS_getcpu),
    ("__vdso_getrandom", libc::SYS_getrandom),
];

/// Nothing in a process of this architecture depends on keys that only the kernel has.
pub fn prepare_process() -> anyhow::Result<()> {
    Ok(())
}

#[allow(unused_unsafe, reason = "only newer versions of Rust know that this is safe")]
pub fn cpuid(leaf: u32, subleaf: u32) -> [u64; 4] {
    // SAFETY: every x86-64 processor has the instruction, and a leaf that it lacks is not asked for.
    unsafe {
        if __cpuid_count(leaf & 0x8000_0000, 0).eax < leaf {
            return [0; 4];
        }
        let found = __cpuid_count(leaf, subleaf);
        [found.eax, found.ebx, found.ecx, found.edx].map(u64::from)
    }
}

/// A bit for each kind of register that the kernel saves.
pub fn saved_registers() -> u64 {
    const HAS_XGETBV: u64 = 1 << 27;
    /// Only a program that asks the kernel for them gets these registers.
    const MATRIX_REGISTERS: u32 = 0b11 << 17;
    let mut kinds: u32 = 0b11;
    if cpuid(1, 0)[2] & HAS_XGETBV != 0 {
        // SAFETY: the processor has just said that the kernel allows this instruction.
        unsafe { asm!("xgetbv", in("ecx") 0, out("eax") kinds, out("edx") _, options(nomem, nostack)) };
    }
    (kinds & !MATRIX_REGISTERS).into()
}

/// Which kinds of registers the kernel saves, and where each lies in a signal frame.
pub fn shape() -> Vec<u64> {
    let kinds = saved_registers();
    (2..32).filter(|kind| kinds & 1 << kind != 0).map(|kind| cpuid(0xd, kind)[1]).chain([kinds]).collect()
}

/// Only the bits for instructions that a program can use. The others differ between hypervisors.
pub fn features() -> Vec<u64> {
    let only = |word: u64, bits: &[u8]| word & bits.iter().map(|bit| 1 << bit).sum::<u64>();
    let ([_, _, basic, _], [_, newer, newest, latest], [_, _, amd, amd_older]) =
        (cpuid(1, 0), cpuid(7, 0), cpuid(0x8000_0001, 0));
    vec![
        // SSE3 to AVX, FMA, AES and RDRAND.
        only(basic, &[0, 1, 9, 12, 13, 19, 20, 22, 23, 25, 26, 27, 28, 29, 30]),
        // BMI, AVX2, transactions, ADX, SHA and AVX-512.
        only(newer, &[3, 4, 5, 8, 11, 16, 17, 18, 19, 21, 23, 24, 26, 27, 28, 29, 30, 31]),
        only(newest, &[1, 6, 8, 9, 10, 11, 12, 14, 22]),
        only(latest, &[14, 23]),
        only(cpuid(7, 1)[0], &[0, 4, 23]),
        // XSAVEC, which the dynamic loader uses.
        only(cpuid(0xd, 1)[0], &[1]),
        only(amd, &[5, 6, 8, 16]),
        only(amd_older, &[27]),
    ]
}

/// An instruction at `from` that jumps to a nearby address.
pub fn near_jump(from: u64, to: u64) -> Vec<u8> {
    [&[0xe9][..], &(to.wrapping_sub(from + 5) as u32).to_le_bytes()].concat()
}

/// `mov r11, to` and `jmp r11`.
pub fn far_jump(to: u64) -> Vec<u8> {
    [&[0x49, 0xbb][..], &to.to_le_bytes(), &[0x41, 0xff, 0xe3]].concat()
}

/// A function of up to three arguments: `mov eax, number`, `syscall` and `ret`.
pub fn system_call(number: c_long) -> Vec<u8> {
    [&[0xb8][..], &(number as u32).to_le_bytes(), &[0x0f, 0x05, 0xc3]].concat()
}

/// Puts the registers that a caller may rely on onto the stack, and calls `serve`.
/// It returns only in a restored process, with the value that the restorer was given.
// SAFETY: this keeps the C calling convention. The stack is aligned at the call, and `serve` never returns.
#[unsafe(naked)]
pub unsafe extern "C" fn capture(argument: usize, serve: Serve) -> usize {
    naked_asm!(
        "push rbp",
        "push rbx",
        "push r12",
        "push r13",
        "push r14",
        "push r15",
        "sub rsp, 8",
        "mov rax, rsi",
        "mov rsi, rsp",
        "lea rdx, [rip + 2f]",
        "call rax",
        "2:",
        "add rsp, 8",
        "pop r15",
        "pop r14",
        "pop r13",
        "pop r12",
        "pop rbx",
        "pop rbp",
        "ret",
    )
}

/// Runs a list of `restore::Step`s, and goes over to the second list if one fails.
// SAFETY: it uses no stack and no address of its own, so a copy of it works after all else has been unmapped.
#[unsafe(naked)]
pub unsafe extern "C" fn restorer(steps: u64, on_failure: u64) -> ! {
    naked_asm!(
        "mov rbx, rdi",
        "mov r12, rsi",
        "2:",
        "mov rax, [rbx]",
        "cmp rax, -1",
        "je 3f",
        "mov rdi, [rbx + 8]", "mov rsi, [rbx + 16]", "mov rdx, [rbx + 24]",
        "mov r10, [rbx + 32]", "mov r8, [rbx + 40]", "mov r9, [rbx + 48]",
        "syscall",
        "mov rcx, [rbx + 56]",
        "add rbx, 64",
        "cmp rcx, -1",
        "je 2b",
        "cmp rcx, rax",
        "je 2b",
        "mov rbx, r12",
        "jmp 2b",
        // The last step holds the stack, the instruction, the thread pointer and the value to return.
        "3:",
        "mov eax, {arch_prctl}",
        "mov edi, {set_fs}",
        "mov rsi, [rbx + 24]",
        "syscall",
        "mov rsp, [rbx + 8]",
        "mov rax, [rbx + 32]",
        "jmp [rbx + 16]",
        arch_prctl = const libc::SYS_arch_prctl,
        set_fs = const 0x1002,
    )
}
