//! What the Java side of a worker has to learn if its template was restored from an image.

use std::sync::OnceLock;

use anyhow::Result;
use jni::Env;
use jvm::original_natives;
use os::procfs;
use registry::{BootClass, with_frame};

use super::java::call_static;

const RESTORATION_CLASS: BootClass = BootClass("zygote.fork.repair.Restoration");

/// What the JDK asks its machine only once.
#[derive(PartialEq)]
pub struct Host {
    kernel: String,
    boot_time: Option<String>,
    has_ipv6: bool,
}

struct Restoration {
    old: Host,
    new: Host,
    has_copies: bool,
}

static RESTORATION: OnceLock<Restoration> = OnceLock::new();

impl Host {
    pub fn current() -> Self {
        let statistics = std::fs::read_to_string("/proc/stat").unwrap_or_default();
        Self {
            kernel: procfs::read_or_empty("sys", "kernel/osrelease").trim_end().into(),
            boot_time: statistics.lines().find(|line| line.starts_with("btime ")).map(String::from),
            has_ipv6: os::network::has_ipv6(),
        }
    }
}

/// `has_copies` says whether the template's files now have other inodes or times.
pub fn note(old: Host, has_copies: bool) {
    let new = Host::current();
    if has_copies || new != old {
        RESTORATION.get_or_init(|| Restoration { old, new, has_copies });
    }
}

pub fn has_copies() -> bool {
    RESTORATION.get().is_some_and(|restoration| restoration.has_copies)
}

pub fn repair(env: &mut Env, jdk: &jvm::jdk::Jdk) -> Result<()> {
    let Some(Restoration { old, new, has_copies }) = RESTORATION.get() else { return Ok(()) };
    with_frame(env, |env| {
        let (old_kernel, new_kernel) = (env.new_string(&old.kernel)?, env.new_string(&new.kernel)?);
        call_static!(
            env,
            RESTORATION_CLASS,
            "repair",
            "(Ljava/lang/String;Ljava/lang/String;ZZ)V",
            &old_kernel,
            &new_kernel,
            *has_copies,
            old.boot_time != new.boot_time
        )?;
        // Only a checkpoint can have used the network, and its restore has said what it keeps.
        if old.has_ipv6 != new.has_ipv6
            && !call_static!(env, RESTORATION_CLASS, "hasUsedNetwork", "()Z")?.z()?
        {
            original_natives::examine_network_again(env, jdk)?;
        }
        Ok(())
    })
}
