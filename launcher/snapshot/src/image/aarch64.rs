//! The part of saving and restoring that is specific to AArch64.

use std::arch::{asm, naked_asm};

use libc::c_long;

use super::lend::Serve;

/// The functions of the kernel's vDSO that the C library calls, and the system call that each stands for.
pub const VDSO_FUNCTIONS: &[(&str, c_long)] = &[
    ("__kernel_clock_gettime", libc::SYS_clock_gettime),
    ("__kernel_clock_getres", libc::SYS_clock_getres),
    ("__kernel_gettimeofday", libc::SYS_gettimeofday),
    ("__kernel_getrandom", libc::SYS_getrandom),
];

/// Stops the signing of return addresses, since a restored process has other keys and would reject those on its
/// stacks. This applies to the threads that are created later, and ends at `exec`.
///
/// The C library's functions that the caller is inside of must never return, as when a process ends with `exit`.
pub fn prepare_process() -> anyhow::Result<()> {
    const PR_PAC_SET_ENABLED_KEYS: usize = 60;
    const INSTRUCTION_KEYS: usize = 0b11;
    const HAS_KEYS: u64 = 1 << 30;
    let result: isize;
    // SAFETY: the call takes plain numbers, and fails where there are no keys. It is made here because the C
    // library's `prctl` would have signed its own return address.
    unsafe {
        asm!(
            "svc 0",
            in("x8") libc::SYS_prctl,
            inout("x0") PR_PAC_SET_ENABLED_KEYS => result,
            in("x1") INSTRUCTION_KEYS,
            in("x2") 0usize,
            in("x3") 0usize,
            in("x4") 0usize,
            options(nostack),
        )
    };
    // SAFETY: takes no pointer.
    let has_keys = unsafe { libc::getauxval(libc::AT_HWCAP) } & HAS_KEYS != 0;
    anyhow::ensure!(
        result == 0 || !has_keys,
        "this kernel cannot stop the signing of return addresses; images need Linux 5.13 on this processor"
    );
    Ok(())
}

/// The length of the vector registers, and the sizes of the cache lines that code zeroes and flushes.
pub fn shape() -> Vec<u64> {
    const PR_SVE_GET_VL: i32 = 51;
    let (zeroing, caches): (u64, u64);
    // SAFETY: the kernel lets programs read both registers, and the call takes no pointer.
    unsafe {
        asm!("mrs {}, dczid_el0", "mrs {}, ctr_el0", out(reg) zeroing, out(reg) caches, options(nomem, nostack));
        vec![libc::prctl(PR_SVE_GET_VL, 0usize, 0usize, 0usize, 0usize) as u16 as u64, zeroing, caches]
    }
}

pub fn features() -> Vec<u64> {
    /// The kernel's timer events, and a control of speculation. No program depends on either.
    const NOT_INSTRUCTIONS: u64 = 1 << 2 | 1 << 28;
    // SAFETY: takes no pointer.
    unsafe { vec![libc::getauxval(libc::AT_HWCAP) & !NOT_INSTRUCTIONS, libc::getauxval(libc::AT_HWCAP2)] }
}

/// An instruction at `from` that jumps to a nearby address.
pub fn near_jump(from: u64, to: u64) -> Vec<u8> {
    (0x1400_0000 | (to.wrapping_sub(from) >> 2) as u32 & 0x03ff_ffff).to_le_bytes().into()
}

/// `ldr x16, 8` and `br x16`, and then the address. A function that checks how it was reached allows x16.
pub fn far_jump(to: u64) -> Vec<u8> {
    [&0x5800_0050_u32.to_le_bytes()[..], &0xd61f_0200_u32.to_le_bytes(), &to.to_le_bytes()].concat()
}

/// A function that is `mov x8, number`, `svc 0` and `ret`.
pub fn system_call(number: c_long) -> Vec<u8> {
    [0xd280_0008 | (number as u32) << 5, 0xd400_0001, 0xd65f_03c0].map(u32::to_le_bytes).concat()
}

/// Puts the registers that a caller may rely on onto the stack, and calls `serve`.
/// It returns only in a restored process, with the value that the restorer was given.
// SAFETY: this keeps the C calling convention. The stack stays aligned, and `serve` never returns.
#[unsafe(naked)]
pub unsafe extern "C" fn capture(argument: usize, serve: Serve) -> usize {
    naked_asm!(
        "stp x29, x30, [sp, -160]!",
        "stp x19, x20, [sp, 16]",
        "stp x21, x22, [sp, 32]",
        "stp x23, x24, [sp, 48]",
        "stp x25, x26, [sp, 64]",
        "stp x27, x28, [sp, 80]",
        "stp d8, d9, [sp, 96]",
        "stp d10, d11, [sp, 112]",
        "stp d12, d13, [sp, 128]",
        "stp d14, d15, [sp, 144]",
        "mov x9, x1",
        "mov x1, sp",
        "adr x2, 2f",
        "blr x9",
        "2:",
        "ldp x19, x20, [sp, 16]",
        "ldp x21, x22, [sp, 32]",
        "ldp x23, x24, [sp, 48]",
        "ldp x25, x26, [sp, 64]",
        "ldp x27, x28, [sp, 80]",
        "ldp d8, d9, [sp, 96]",
        "ldp d10, d11, [sp, 112]",
        "ldp d12, d13, [sp, 128]",
        "ldp d14, d15, [sp, 144]",
        "ldp x29, x30, [sp], 160",
        "ret",
    )
}

/// Runs a list of `restore::Step`s, and goes over to the second list if one fails.
// SAFETY: it uses no stack and no address of its own, so a copy of it works after all else has been unmapped.
// Each return from the kernel discards the instructions that the processor has fetched ahead.
#[unsafe(naked)]
pub unsafe extern "C" fn restorer(steps: u64, on_failure: u64) -> ! {
    naked_asm!(
        "mov x19, x0",
        "mov x20, x1",
        "2:",
        "ldp x8, x0, [x19]",
        "ldp x1, x2, [x19, 16]",
        "ldp x3, x4, [x19, 32]",
        "ldp x5, x21, [x19, 48]",
        "cmn x8, 1",
        "b.eq 3f",
        "svc 0",
        "add x19, x19, 64",
        "cmn x21, 1",
        "b.eq 2b",
        "cmp x21, x0",
        "b.eq 2b",
        "mov x19, x20",
        "b 2b",
        // The last step holds the stack, the instruction, the thread pointer and the value to return.
        "3:",
        "mov sp, x0",
        "msr tpidr_el0, x2",
        "mov x0, x3",
        "br x1",
    )
}
