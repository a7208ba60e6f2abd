//! Session keyrings, through which a process possesses kernel keys such as Kerberos tickets.
//!
//! Each login has its own, which a process outside the login cannot join. So the client makes a keyring that links the
//! login's, and the worker joins that one.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use libc::{
    KEY_SPEC_PROCESS_KEYRING, KEY_SPEC_SESSION_KEYRING, KEY_SPEC_USER_KEYRING, KEY_SPEC_USER_SESSION_KEYRING,
};
use nix::errno::Errno;

use crate::process;
use crate::procfs::Table;

type Serial = i32;

const ALL_FOR_POSSESSOR: i32 = 0x3f00_0000;
/// This lets a process that knows a keyring's name join it. It does not show the name in `/proc/keys`.
const SEARCH_FOR_USER: i32 = 0x0008_0000;

/// The keyring that each thread of this process is to join.
static JOINED: OnceLock<Invitation> = OnceLock::new();

/// The kind of a process's session keyring.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Session {
    /// The user's default one, which a process has if nothing has given it another.
    Default,
    /// One as a login gets it: it is empty, or only links the user keyring.
    Login,
    /// One that holds keys of its own, or cannot be examined.
    Other(Serial),
}

/// A keyring that the user's other processes can join.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Invitation {
    /// With its final zero byte.
    name: Vec<u8>,
    serial: Serial,
}

/// The operations that take only numbers.
#[derive(Clone, Copy)]
#[repr(u32)]
enum Operation {
    GetId = libc::KEYCTL_GET_KEYRING_ID,
    Link = libc::KEYCTL_LINK,
    SetPermissions = libc::KEYCTL_SETPERM,
}

fn control(operation: Operation, key: Serial, argument: i32) -> nix::Result<Serial> {
    // SAFETY: none of these operations takes a pointer.
    let result = unsafe { libc::syscall(libc::SYS_keyctl, operation as u32, key, argument) };
    Errno::result(result).map(|serial| serial as Serial)
}

fn serial_of(special: Serial) -> nix::Result<Serial> {
    control(Operation::GetId, special, 0)
}

/// The kernel makes a new keyring if none has this name, so the serial number is checked.
fn join(name: &CStr, serial: Serial) -> Result<()> {
    // SAFETY: `name` ends with a zero byte and outlives the call.
    Errno::result(unsafe {
        libc::syscall(libc::SYS_keyctl, libc::KEYCTL_JOIN_SESSION_KEYRING, name.as_ptr())
    })?;
    ensure!(serial_of(KEY_SPEC_SESSION_KEYRING)? == serial, "another keyring has its name");
    Ok(())
}

impl Session {
    /// `status` is this process's.
    pub fn current(status: &Table) -> Self {
        // A seccomp filter may kill a process that makes these rare calls.
        if !matches!(status.get("Seccomp"), "0" | "") {
            return Self::Other(0);
        }
        let Ok(serial) = serial_of(KEY_SPEC_SESSION_KEYRING) else { return Self::Other(-1) };
        let Ok(default) = serial_of(KEY_SPEC_USER_SESSION_KEYRING) else { return Self::Other(serial) };
        if serial == default {
            return Self::Default;
        }
        let (mut first, room): (Serial, _) = (0, size_of::<Serial>());
        // SAFETY: the kernel writes at most `room` bytes, which is the size of `first`.
        let size =
            unsafe { libc::syscall(libc::SYS_keyctl, libc::KEYCTL_READ, serial, &raw mut first, room) };
        let links_only_user = size as usize == room && serial_of(KEY_SPEC_USER_KEYRING) == Ok(first);
        if size == 0 || links_only_user { Self::Login } else { Self::Other(serial) }
    }

    /// `None` if a zygote with the default keyring can serve this session.
    pub fn must_be_inherited(self) -> Option<Serial> {
        if let Self::Other(serial) = self { Some(serial) } else { None }
    }
}

/// Makes this thread give up its login's keyring for the user's default one.
pub fn leave_login() -> Result<()> {
    let name = CString::new(format!("_uid_ses.{}", nix::unistd::getuid()))?;
    join(&name, serial_of(KEY_SPEC_USER_SESSION_KEYRING)?).context("cannot leave the login's session keyring")
}

impl Invitation {
    /// Whoever accepts it possesses this process's session keys, including those that are added later.
    pub fn to_own_session() -> Result<Self> {
        let name = CString::new(format!("launcher.{:x}{:x}", process::entropy()?, process::entropy()?))?;
        let (kind, no_payload) = (c"keyring", std::ptr::null::<u8>());
        // SAFETY: both strings end with a zero byte and outlive the call, and the payload has no length.
        let added = unsafe {
            let (kind, name) = (kind.as_ptr(), name.as_ptr());
            libc::syscall(libc::SYS_add_key, kind, name, no_payload, 0usize, KEY_SPEC_PROCESS_KEYRING)
        };
        let serial = Errno::result(added)? as Serial;
        control(Operation::Link, KEY_SPEC_SESSION_KEYRING, serial)?;
        control(Operation::SetPermissions, serial, ALL_FOR_POSSESSOR | SEARCH_FOR_USER)?;
        Ok(Self { name: name.into_bytes_with_nul(), serial })
    }

    /// Joins it in this thread. Each thread that exists already has to call [`follow`].
    pub fn accept(&self) -> Result<()> {
        JOINED.get_or_init(|| self.clone()).join()
    }

    fn join(&self) -> Result<()> {
        join(CStr::from_bytes_with_nul(&self.name)?, self.serial)
    }
}

/// Joins the keyring that another thread has accepted, if there is one. It allocates nothing unless it fails.
pub fn follow() -> Result<()> {
    JOINED.get().map_or(Ok(()), Invitation::join)
}
