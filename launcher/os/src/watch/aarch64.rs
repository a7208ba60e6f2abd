//! The system calls to watch that AArch64 has beyond the common ones.

use libc::c_long;

use super::Effect::{Alters, Writes};
use super::table::Kind::Change;
use super::table::Name::At;
use super::table::Row;

pub const AUDIT_ARCH: u32 = 0xc000_00b7;
/// A 32-bit program's calls come with another `AUDIT_ARCH`.
pub const FIRST_FOREIGN_CALL: Option<u32> = None;

/// glibc's `rename` makes this call, but the `libc` crate does not name it for this architecture.
const SYS_RENAMEAT: c_long = 38;

pub const CALLS: &[Row] = &[(&[SYS_RENAMEAT], Change(false, &[(At(0), Alters), (At(2), Writes)]))];
