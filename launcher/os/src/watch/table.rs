//! The system calls that reach beyond a process, and where their arguments are.

use libc::*;

use super::Effect::{self, Alters, MakesDirectory, Writes};
use super::arch;

// Calls this recent have the same number on every architecture.
const SYS_FCHMODAT2: c_long = 452;
const SYS_SETXATTRAT: c_long = 463;
const SYS_REMOVEXATTRAT: c_long = 466;
const SYS_FILE_SETATTR: c_long = 469;

/// The indexes of the arguments that name a file.
#[derive(Clone, Copy)]
pub enum Name {
    Path(usize),
    /// A directory's descriptor, and after it a path that may be null or empty.
    At(usize),
    Descriptor(usize),
}

#[derive(Clone, Copy)]
pub enum Kind {
    /// With the index of the flags.
    Open(Name, usize),
    Look(Name),
    Execute(Name),
    /// Whether a link at the end of a path is followed, and the files that are changed.
    Change(bool, &'static [(Name, Effect)]),
    /// With the index of the address, which may be null.
    Address(usize),
    /// With the index of a `msghdr`.
    Message(usize),
    /// With the index of the signal. The first argument is the target.
    Signal(usize),
    /// Any request to a standard stream, except how much input waits. C libraries differ in the request that `isatty`
    /// makes, and glibc has changed its own.
    Ioctl,
    /// Fails as if the kernel lacked it, so that libraries fall back to an older call.
    Hidden,
    /// Succeeds without effect.
    Ignored,
    Forbidden,
}

use Kind::*;
use Name::*;

/// The numbers of some calls, and what they have in common.
pub type Row = (&'static [c_long], Kind);

pub fn calls() -> impl Iterator<Item = &'static Row> {
    COMMON_CALLS.iter().chain(arch::CALLS)
}

const COMMON_CALLS: &[Row] = &[
    (&[SYS_openat], Open(At(0), 2)),
    (&[SYS_newfstatat, SYS_statx, SYS_faccessat, SYS_faccessat2], Look(At(0))),
    (&[SYS_execve], Execute(Path(0))),
    (&[SYS_execveat], Execute(At(0))),
    (&[SYS_truncate, SYS_setxattr, SYS_removexattr], Change(true, &[(Path(0), Alters)])),
    (&[SYS_lsetxattr, SYS_lremovexattr], Change(false, &[(Path(0), Alters)])),
    (&[SYS_fchmod, SYS_fchown, SYS_fsetxattr, SYS_fremovexattr], Change(true, &[(Descriptor(0), Alters)])),
    (&[SYS_fchmodat, SYS_FCHMODAT2, SYS_fchownat, SYS_utimensat], Change(true, &[(At(0), Alters)])),
    (&[SYS_unlinkat], Change(false, &[(At(0), Alters)])),
    (&[SYS_mkdirat], Change(false, &[(At(0), MakesDirectory)])),
    (&[SYS_mknodat], Change(false, &[(At(0), Writes)])),
    (&[SYS_symlinkat], Change(false, &[(At(1), Writes)])),
    (&[SYS_renameat2], Change(false, &[(At(0), Alters), (At(2), Writes)])),
    (&[SYS_linkat], Change(true, &[(At(0), Alters), (At(2), Writes)])),
    (&[SYS_connect, SYS_bind], Address(1)),
    (&[SYS_sendto], Address(4)),
    (&[SYS_sendmsg, SYS_sendmmsg], Message(1)),
    (&[SYS_kill, SYS_tkill, SYS_rt_sigqueueinfo], Signal(1)),
    (&[SYS_tgkill, SYS_rt_tgsigqueueinfo], Signal(2)),
    (&[SYS_ioctl], Ioctl),
    // No process can leave its group, so killing the group ends every daemon too.
    (&[SYS_setsid, SYS_setpgid], Ignored),
    (
        &[
            SYS_openat2,
            SYS_io_uring_setup,
            SYS_pidfd_send_signal,
            SYS_SETXATTRAT,
            SYS_REMOVEXATTRAT,
            SYS_FILE_SETATTR,
        ],
        Hidden,
    ),
    (
        &[
            SYS_listen,
            SYS_ptrace,
            SYS_process_vm_writev,
            SYS_pidfd_getfd,
            SYS_open_by_handle_at,
            SYS_mount,
            SYS_umount2,
            SYS_move_mount,
            SYS_setns,
            SYS_reboot,
            SYS_swapon,
            SYS_swapoff,
            SYS_init_module,
            SYS_finit_module,
            SYS_delete_module,
            SYS_settimeofday,
            SYS_clock_settime,
            SYS_sethostname,
            SYS_bpf,
            SYS_add_key,
            SYS_keyctl,
            SYS_shmget,
            SYS_shmat,
            SYS_shmctl,
            SYS_semget,
            SYS_semop,
            SYS_semctl,
            SYS_msgget,
            SYS_msgsnd,
            SYS_msgctl,
            SYS_mq_open,
            SYS_mq_unlink,
        ],
        Forbidden,
    ),
];
