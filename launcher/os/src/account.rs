//! A user account, and how a process that runs as root becomes it for good.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::unistd::{Gid, Group, Uid, User, getgrouplist};

use crate::words::Word;

#[derive(Clone, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Account {
    pub name: String,
    #[borsh(serialize_with = "crate::words::write_path", deserialize_with = "crate::words::read_path")]
    pub home: PathBuf,
    uid: libc::uid_t,
    gid: libc::gid_t,
    groups: Vec<libc::gid_t>,
}

/// Asks in the way that the JDK does. No other thread may be looking up a user.
pub fn own_name_and_home() -> Option<[Word; 2]> {
    // SAFETY: the record and its strings stay valid until the next such call.
    unsafe {
        let user = libc::getpwuid(libc::getuid()).as_ref()?;
        Some(
            [user.pw_name, user.pw_dir]
                .map(|text| text.as_ref().map_or(Word::new(), |text| CStr::from_ptr(text).to_bytes().into())),
        )
    }
}

impl Account {
    /// Looks up `USER[:GROUP]`. Each is a name or a number.
    pub fn find(text: &str) -> Result<Self> {
        let (user, group) = text.split_once(':').map_or((text, None), |(user, group)| (user, Some(group)));
        let by_number = || user.parse().ok().and_then(|uid| User::from_uid(Uid::from_raw(uid)).ok()?);
        let found = User::from_name(user)?.or_else(by_number);
        let found = found.with_context(|| format!("there is no user {user:?}"))?;
        let gid = group.map_or(Ok(found.gid), find_group)?;
        let groups = getgrouplist(&CString::new(&*found.name)?, gid)?.into_iter().map(Gid::as_raw).collect();
        Ok(Self { name: found.name, home: found.dir, uid: found.uid.as_raw(), gid: gid.as_raw(), groups })
    }

    /// Changes the calling thread, and so the threads that it creates later. Nothing can undo it.
    ///
    /// These are raw system calls because glibc's functions wait for every thread that glibc knows of,
    /// and in a new fork those do not exist yet.
    pub fn assume(&self) -> Result<()> {
        const CAPABILITY_VERSION_3: u32 = 0x2008_0522;
        let check = |result: libc::c_long, step: &'static str| Errno::result(result).map(drop).context(step);
        // SAFETY: the list of groups, the capability header and its two records of three words each
        // outlive their calls. The other calls take plain numbers.
        unsafe {
            check(libc::syscall(libc::SYS_setgroups, self.groups.len(), self.groups.as_ptr()), "setgroups")?;
            check(libc::syscall(libc::SYS_setresgid, self.gid, self.gid, self.gid), "setresgid")?;
            // Without a bounding set, no program that this one starts can gain a capability. Emptying
            // it takes CAP_SETPCAP, so where a container withholds that, new privileges are forbidden.
            let mut known = (0usize..).take_while(|&each| libc::prctl(libc::PR_CAPBSET_READ, each) >= 0);
            if !known.all(|each| libc::prctl(libc::PR_CAPBSET_DROP, each) == 0) {
                nix::sys::prctl::set_no_new_privs()?;
            }
            check(libc::syscall(libc::SYS_setresuid, self.uid, self.uid, self.uid), "setresuid")?;
            check(libc::syscall(libc::SYS_capset, &[CAPABILITY_VERSION_3, 0], &[0u32; 6]), "capset")?;
        }
        // The change of user cleared this flag, which would give the process's own /proc files to root.
        Ok(nix::sys::prctl::set_dumpable(true)?)
    }
}

fn find_group(group: &str) -> Result<Gid> {
    // To the kernel, the highest number means that the group is to stay as it is.
    let by_number = || group.parse().ok().filter(|&gid| gid != libc::gid_t::MAX).map(Gid::from_raw);
    let found = Group::from_name(group)?.map(|found| found.gid).or_else(by_number);
    found.with_context(|| format!("there is no group {group:?}"))
}
