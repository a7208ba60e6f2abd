//! Shows a worker to `jps`, and to `jcmd` where that looks a program up by its name.
//!
//! These tools list the files in which VMs publish their counters. A fork cannot share its template's file, so this one
//! has only the constant texts that they show.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use jvm::Invocation;
use os::words::{self, Word};
use os::{Pid, account};

use crate::spec::per_run::is_listed;
use crate::spec::vm_inputs::VmInputs;

const HEADER_LENGTH: usize = 32;
const ENTRY_HEADER_LENGTH: usize = 20;
/// Readers want whole pages, and none is larger.
const PAGE: usize = 64 << 10;

/// The file is removed when this is dropped.
pub struct Listing(PathBuf);

impl Listing {
    pub fn of(worker: Pid, invocation: &Invocation) -> Result<Self> {
        let options = VmInputs::of(invocation).options;
        let is_set = |flag: &str, value: &str| {
            let last =
                options.iter().rfind(|it| it.starts_with(b"-XX:") && it.get(5..) == Some(flag.as_bytes()));
            last.is_some_and(|option| option[4..].starts_with(value.as_bytes()))
        };
        ensure!(
            !is_set("UsePerfData", "-") && !is_set("PerfDisableSharedMem", "+"),
            "the VM is to be unlisted"
        );
        let listed: Vec<&[u8]> = options.iter().map(Vec::as_slice).filter(|it| is_listed(it)).collect();
        let can_attach = if is_set("DisableAttachMechanism", "+") { "0" } else { "1" };
        let content = encode(&[
            ("sun.rt.javaCommand", invocation.java.command(&invocation.java.arguments).unwrap_or_default()),
            ("java.rt.vmArgs", listed.join(&b' ')),
            ("java.rt.vmFlags", Word::new()),
            ("sun.rt.jvmCapabilities", can_attach.into()),
            ("java.property.java.vm.version", invocation.jdk.version.to_string().into()),
        ]);
        let listing = Self(own_folder()?.join(worker.to_string()));
        // A process that had this id may have been killed.
        let _ = fs::remove_file(&listing.0);
        File::options().write(true).create_new(true).mode(0o600).open(&listing.0)?.write_all(&content)?;
        Ok(listing)
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

fn own_folder() -> Result<PathBuf> {
    let [user, _] = account::own_name_and_home().context("this user has no name")?;
    let folder = words::path(&[b"/tmp/hsperfdata_", &user[..]].concat()).to_owned();
    let _ = DirBuilder::new().mode(0o755).create(&folder);
    let found = fs::symlink_metadata(&folder)?;
    let is_private =
        found.is_dir() && found.uid() == nix::unistd::geteuid().as_raw() && found.mode() & 0o022 == 0;
    ensure!(is_private, "another user could change {}", folder.display());
    Ok(folder)
}

/// Version 2.0 of HotSpot's format, for a little-endian machine.
fn encode(texts: &[(&str, Word)]) -> Vec<u8> {
    const BYTE_ARRAY: u8 = b'B';
    const UNIT_STRING: u8 = 5;
    const CONSTANT: u8 = 1;
    let number = |value: usize| (value as u32).to_le_bytes();
    let mut entries = Vec::new();
    for (name, text) in texts {
        let (start, text_offset) = (entries.len(), ENTRY_HEADER_LENGTH + name.len() + 1);
        let length = (text_offset + text.len() + 1).next_multiple_of(8);
        let kind = [BYTE_ARRAY, 0, UNIT_STRING, CONSTANT];
        let header =
            [number(length), number(ENTRY_HEADER_LENGTH), number(text.len() + 1), kind, number(text_offset)];
        entries.extend([header.as_flattened(), name.as_bytes(), b"\0", text].concat());
        entries.resize(start + length, 0);
    }
    let (magic, order_version_and_readiness) = ([0xca, 0xfe, 0xc0, 0xc0], [1, 2, 0, 1]);
    let (used, overflow_and_time) = (HEADER_LENGTH + entries.len(), [0; 12]);
    let start = [magic, order_version_and_readiness, number(used)];
    let end = [number(HEADER_LENGTH), number(texts.len())];
    let mut file = [start.as_flattened(), &overflow_and_time, end.as_flattened(), &entries].concat();
    file.resize(used.next_multiple_of(PAGE), 0);
    file
}
