//! The system calls to watch that only x86-64 has. Most are older forms, which take no directory.

use libc::*;

use super::Effect::{Alters, MakesDirectory, Writes};
use super::table::Kind::*;
use super::table::Name::*;
use super::table::Row;

pub const AUDIT_ARCH: u32 = 0xc000_003e;
/// Calls from this number on belong to the x32 interface.
pub const FIRST_FOREIGN_CALL: Option<u32> = Some(0x4000_0000);

pub const CALLS: &[Row] = &[
    (&[SYS_open], Open(Path(0), 1)),
    (&[SYS_stat, SYS_lstat, SYS_access], Look(Path(0))),
    (&[SYS_creat], Change(true, &[(Path(0), Writes)])),
    (&[SYS_mkdir], Change(false, &[(Path(0), MakesDirectory)])),
    (&[SYS_mknod], Change(false, &[(Path(0), Writes)])),
    (&[SYS_symlink], Change(false, &[(Path(1), Writes)])),
    (&[SYS_rename, SYS_link], Change(false, &[(Path(0), Alters), (Path(1), Writes)])),
    (&[SYS_chmod, SYS_chown, SYS_utime, SYS_utimes], Change(true, &[(Path(0), Alters)])),
    (&[SYS_unlink, SYS_rmdir, SYS_lchown], Change(false, &[(Path(0), Alters)])),
    (&[SYS_futimesat], Change(true, &[(At(0), Alters)])),
    (&[SYS_renameat], Change(false, &[(At(0), Alters), (At(2), Writes)])),
];
