//! Calls `JNI_CreateJavaVM` so that HotSpot's stack walk ends at our frame.
//!
//! With `-XX:NativeMemoryTracking=detail`, HotSpot follows the frame pointers at each allocation. On x86-64
//! Rust keeps any value in that register. HotSpot tests each address by reading it and handling the fault,
//! which protects every later call from Rust, but its first allocations come before its signal handlers.
#![allow(unsafe_code)]

use std::ffi::c_void;

use jni::sys;

pub type CreateJavaVm =
    unsafe extern "system" fn(*mut *mut sys::JavaVM, *mut *mut c_void, *mut c_void) -> sys::jint;

/// Calls `create` with a null frame pointer, which marks the outermost frame.
///
/// # Safety
/// The first three arguments are valid for `create`.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
pub unsafe extern "sysv64" fn call_as_first_frame(
    vm: *mut *mut sys::JavaVM,
    env: *mut *mut c_void,
    arguments: *mut c_void,
    create: CreateJavaVm,
) -> sys::jint {
    // The three arguments stay in their registers, and the push also aligns the stack for the call.
    // The `.cfi` lines let a debugger unwind through this frame.
    std::arch::naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_adjust_cfa_offset 8",
        ".cfi_rel_offset rbp, 0",
        "xor ebp, ebp",
        "call rcx",
        "pop rbp",
        ".cfi_adjust_cfa_offset -8",
        ".cfi_restore rbp",
        "ret",
        ".cfi_endproc",
    )
}

/// Calls `create` plainly. On AArch64, Rust keeps frame pointers.
///
/// # Safety
/// The first three arguments are valid for `create`.
#[cfg(not(target_arch = "x86_64"))]
pub unsafe fn call_as_first_frame(
    vm: *mut *mut sys::JavaVM,
    env: *mut *mut c_void,
    arguments: *mut c_void,
    create: CreateJavaVm,
) -> sys::jint {
    // SAFETY: the caller vouches for the arguments.
    unsafe { create(vm, env, arguments) }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use std::ptr::null_mut;

    use super::*;

    #[unsafe(naked)]
    unsafe extern "system" fn store_frame_pointer(
        _: *mut *mut sys::JavaVM,
        _: *mut *mut c_void,
        destination: *mut c_void,
    ) -> sys::jint {
        std::arch::naked_asm!("mov [rdx], rbp", "mov eax, 7", "ret")
    }

    #[test]
    fn the_callee_sees_a_null_frame_pointer() {
        let mut seen = usize::MAX;
        // SAFETY: the callee only writes one word through its third argument.
        let status = unsafe {
            call_as_first_frame(null_mut(), null_mut(), (&raw mut seen).cast(), store_frame_pointer)
        };
        assert_eq!((seen, status), (0, 7));
    }
}
