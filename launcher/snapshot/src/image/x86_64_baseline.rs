//! Keeps a process to the instructions that every x86-64 processor with AVX2 has, so that its image runs on all of them.
//!
//! Three parts of a process adapt to the processor. The C library chooses its functions as it is loaded, and can be
//! told which to avoid. HotSpot has flags for only some instructions, so it is shown a processor that lacks the others.
//! And the kernel lays out a frozen thread's registers as the processor has them.

use std::ffi::{CString, c_int, c_void};
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use anyhow::{Result, ensure};
use libc::{SIGSEGV, siginfo_t, ucontext_t};
use os::libc_state::symbol;
use os::words;

use super::arch::{cpuid, features, saved_registers};
use crate::vm_structs::flag;

/// For `glibc.cpu.hwcaps`. The dynamic loader would otherwise save as many registers as the processor has, into a space
/// whose size it works out once.
pub const AVOIDED_BY_C_LIBRARY: &str =
    "-OSXSAVE,-XSAVE,-XSAVEC,-AVX512F,-AVX512VL,-AVX512BW,-AVX512DQ,-AVX512CD,-RTM";
/// Without this, HotSpot tests the wider registers before it can be shown another processor.
pub const VM_OPTION: &str = "-XX:UseAVX=2";

const fn bits(numbers: &[u8]) -> u32 {
    match numbers {
        [] => 0,
        [first, rest @ ..] => 1 << *first | bits(rest),
    }
}

/// SSE3 to AVX, FMA, MOVBE and F16C, as in x86-64-v3. AES and PCLMULQDQ are added, since TLS is slow without them.
const BASIC: u32 = bits(&[0, 1, 9, 12, 13, 19, 20, 22, 23, 25, 26, 27, 28, 29]);
/// BMI1, AVX2 and BMI2.
const NEWER: u32 = bits(&[3, 5, 8]);
const LZCNT: u32 = bits(&[5]);
/// This says only that `rep movsb` is fast.
const FAST_STRINGS: u32 = bits(&[9]);
const SSE4A_AND_PREFETCHW: u32 = bits(&[6, 8]);
/// x87, SSE and AVX.
const REGISTERS: u64 = 0b111;

/// The kernel's record of a signal's handler, which starts with the function.
type Action = [usize; 4];
static VM_ACTION: OnceLock<Action> = OnceLock::new();
static IS_VM_LIMITED: AtomicBool = AtomicBool::new(false);

/// In the order of [`features`].
pub(super) fn instructions() -> Vec<u64> {
    [BASIC, NEWER, 0, 0, 0, 0, LZCNT, 0].map(u64::from).into()
}

pub(super) fn is_met() -> bool {
    instructions().iter().zip(features()).all(|(needed, present)| needed & !present == 0)
        && saved_registers() & REGISTERS == REGISTERS
}

/// The C library's record of one `cpuid` leaf: what the processor has, and then what the library uses.
fn c_library_features() -> Option<[u32; 8]> {
    let function = symbol(c"__x86_get_cpuid_feature_leaf")?;
    // SAFETY: `<sys/platform/x86.h>` declares this function and its result.
    Some(unsafe {
        *std::mem::transmute::<*mut c_void, extern "C" fn(u32) -> *const [u32; 8]>(function.as_ptr())(0)
    })
}

/// Fails if a new process of this program cannot be kept to the baseline.
pub fn check_possible() -> Result<()> {
    /// The start of the ELF property that names the level of x86-64 that a file needs.
    const NEEDED_LEVEL: [u8; 8] = [0x02, 0x80, 0x00, 0xc0, 4, 0, 0, 0];
    ensure!(is_met(), "this processor lacks AVX2 or AES");
    ensure!(c_library_features().is_some(), "glibc is older than 2.33");
    // SAFETY: this is null, or where the dynamic loader's first page is mapped. Its notes follow its headers there.
    let loader = unsafe { (libc::getauxval(libc::AT_BASE) as *const [u8; 4096]).as_ref() };
    let needs_avx = |note: &[u8]| note[..8] == NEEDED_LEVEL && note[8] >= 0b100;
    // Such a loader cannot do without XSAVE.
    ensure!(loader.is_some_and(|page| !page.windows(9).any(needs_avx)), "glibc is built for x86-64-v3");
    Ok(())
}

/// Must come after the VM's library is loaded, and before the VM starts.
///
/// HotSpot copies the results of `cpuid` into a record. Before it draws any conclusion from them, it causes a SIGSEGV
/// on purpose, to see whether its vector registers survive a signal. The record is changed at that moment.
pub fn limit_vm(libjvm: &Path) -> Result<()> {
    let library = CString::new(words::of(libjvm))?;
    // SAFETY: the replacement has the signature and the contract of that function.
    unsafe { os::interpose::redirect_imports(&library, &[c"sigaction"], set_action as *const () as usize) }
}

/// Fails unless this process has kept to the baseline.
pub fn check() -> Result<()> {
    const XSAVE_IN_USE: u32 = bits(&[26]);
    check_possible()?;
    ensure!(
        c_library_features().is_some_and(|leaf| leaf[6] & XSAVE_IN_USE == 0),
        "glibc uses all of this processor"
    );
    // SAFETY: the flag is an integer, which does not change once the VM has started.
    let vectors = unsafe { flag(c"UseAVX")?.cast::<i32>().read() };
    ensure!(IS_VM_LIMITED.load(SeqCst) && vectors <= 2, "this VM examines the processor in an unknown way");
    Ok(())
}

/// The raw call also gets past a library such as libjsig, which chains handlers.
fn exchange_action(new: Option<&Action>) -> Action {
    let mut old = Action::default();
    let new = new.map_or(std::ptr::null(), std::ptr::from_ref);
    // SAFETY: both have the size that the kernel uses. A new action is the VM's own, or leads to it.
    unsafe { libc::syscall(libc::SYS_rt_sigaction, SIGSEGV, new, &raw mut old, size_of::<u64>()) };
    old
}

unsafe extern "C" fn set_action(
    signal: c_int,
    new: *const libc::sigaction,
    old: *mut libc::sigaction,
) -> c_int {
    // SAFETY: these are the caller's own arguments.
    let result = unsafe { libc::sigaction(signal, new, old) };
    if signal == SIGSEGV && !new.is_null() && result == 0 && VM_ACTION.get().is_none() {
        let mut action = *VM_ACTION.get_or_init(|| exchange_action(None));
        action[0] = on_first_fault as *const () as usize;
        exchange_action(Some(&action));
    }
    result
}

/// When this returns, the same instruction faults again, and reaches the VM's own handler.
extern "C" fn on_first_fault(_: c_int, _: *mut siginfo_t, context: *mut ucontext_t) {
    /// `mov eax, [rsi]`
    const PROBE: [u8; 2] = [0x8b, 0x06];
    exchange_action(VM_ACTION.get());
    // SAFETY: the kernel passes the registers of the thread, whose instruction is readable. In that probe `rbp` points
    // at the record, which is longer than this, and which no other thread uses yet.
    unsafe {
        let register = |number: c_int| (*context).uc_mcontext.gregs[number as usize] as usize;
        if register(libc::REG_RSI) == 0 && (register(libc::REG_RIP) as *const [u8; 2]).read() == PROBE {
            IS_VM_LIMITED.store(
                hide_instructions(&mut *(register(libc::REG_RBP) as *mut [u32; 96])).is_some(),
                SeqCst,
            );
        }
    }
}

/// The record's layout differs between releases, so each leaf is found by its values. `None` if one is missing.
fn hide_instructions(record: &mut [u32]) -> Option<()> {
    let leaf = |number, subleaf| cpuid(number, subleaf).map(|word| word as u32);
    let find = |values: &[u32]| record.windows(values.len()).position(|words| words == values);
    let (newer, [later, _, _, latest], amd) = (leaf(7, 0), leaf(7, 1), leaf(0x8000_0001, 0));
    let (newer_at, amd_at) = (find(&newer[..2])?, find(&amd[2..])?);
    find(&leaf(0, 0)).filter(|&at| at == 0)?;
    record[newer_at + 1] &= NEWER | FAST_STRINGS;
    record[amd_at] &= !SSE4A_AND_PREFETCHW;
    // An older release keeps fewer of the words that follow.
    let rest = record[newer_at + 2..].iter_mut().zip([newer[2], newer[3], later, latest]);
    rest.filter(|(word, real)| **word == *real).for_each(|(word, _)| *word = 0);
    Some(())
}

/// Leaves only the baseline's registers in a signal frame. A kernel that returns through it resets any others.
///
/// # Safety
/// `context` is in an intact signal frame of a thread that does not run, in a process that has passed [`check`].
pub(crate) unsafe fn narrow_frame(context: *const ucontext_t) {
    /// These places are those of `struct _xstate` in `<asm/sigcontext.h>`.
    const DESCRIPTION: usize = 464;
    const HEADER: usize = 512;
    const END_OF_AVX: u32 = 832;
    const END_MARK: u32 = 0x4650_5845;
    // SAFETY: a processor with AVX has at least this much state in a frame, followed by the mark.
    unsafe {
        let state = (*context).uc_mcontext.fpregs.cast::<u8>();
        state.add(DESCRIPTION + 4).cast::<u32>().write(END_OF_AVX + 4);
        state.add(DESCRIPTION + 8).cast::<u64>().write(REGISTERS);
        state.add(DESCRIPTION + 16).cast::<u32>().write(END_OF_AVX);
        *state.add(HEADER).cast::<u64>() &= REGISTERS;
        state.add(END_OF_AVX as usize).cast::<u32>().write(END_MARK);
    }
}

/// Whether a library's code may choose instructions by itself. Each such choice needs both `cpuid` and `xgetbv`.
pub fn examines_processor(library: &[u8]) -> bool {
    library.windows(3).any(|code| code == [0x0f, 0x01, 0xd0])
        && library.windows(2).any(|code| code == [0x0f, 0xa2])
}
