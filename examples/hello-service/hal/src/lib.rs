//! The interface between `HelloService` and its device modules. Each call returns 0 or an errno.

use std::ffi::CStr;

/// The symbol under which a module exports its [`Module`].
pub const MODULE_SYMBOL: &CStr = c"HELLO_MODULE";
pub const VERSION: u32 = 1;

#[repr(C)]
pub struct Module {
    pub version: u32,
    /// Padded with zeroes.
    pub id: [u8; 16],
    pub open: extern "C" fn() -> i32,
    pub set_val: extern "C" fn(value: i32) -> i32,
    pub get_val: extern "C" fn(value: &mut i32) -> i32,
}
