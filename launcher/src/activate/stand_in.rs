//! Builds a stand-in JDK: links to every part of a real one, except that its tools start the launcher.
//!
//! Other shells may be using or building it at the same time. So each entry is replaced atomically, and
//! only if it is wrong, which also makes a repeated build write nothing.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use anyhow::{Context, Result};
use jvm::jdk::stand_in::JDK_LINK;
use jvm::options::tools::Tool;
use os::words::{self, Word};

use crate::cli::STAND_IN_OPTION;

/// Kernels before Linux 5.1 read no more of a `#!` line than this.
const LONGEST_INTERPRETER_LINE: usize = 127;

/// A readable name that differs for each JDK, and that every version of the launcher agrees on.
pub fn name_for(jdk: &Path) -> String {
    let mut checksum = flate2::Crc::new();
    checksum.update(words::of(jdk));
    let name = jdk.file_name().unwrap_or_default().to_string_lossy();
    let name = name.replace(|letter: char| !letter.is_ascii_alphanumeric() && letter != '.', "-");
    format!("{name:.100}-{:08x}", checksum.sum())
}

pub fn build(home: &Path, jdk: &Path, launcher: &Path) -> Result<()> {
    let (bin, real_bin) = (home.join("bin"), jdk.join("bin"));
    fs::create_dir_all(&bin)?;
    // This comes first, so that the folder is never mistaken for a real JDK.
    link(home, JDK_LINK.as_ref(), jdk)?;

    let mut parts = visible_names(jdk).with_context(|| format!("cannot list {}", jdk.display()))?;
    parts.insert("bin".into());
    for part in parts.iter().filter(|part| *part != "bin") {
        link(home, part.as_ref(), &jdk.join(part))?;
    }
    remove_all_but(home, &parts)?;

    // A runtime that was made for embedding may have no commands, and the launcher needs none.
    let mut commands = visible_names(&real_bin).unwrap_or_default();
    commands.insert("java".into());
    let script = script_for(launcher)?;
    for command in &commands {
        if command == "java" || Tool::named(command.as_encoded_bytes()).is_some() {
            write_script(&bin, command.as_ref(), &script)?;
        } else {
            link(&bin, command.as_ref(), &real_bin.join(command))?;
        }
    }
    remove_all_but(&bin, &commands)
}

/// A tool is a script whose interpreter is the launcher. A link would lead wrappers that run
/// `readlink -f` out of the stand-in, and a copy would miss the launcher's upgrades.
fn script_for(launcher: &Path) -> Result<Word> {
    let (launcher, option) = (words::of(launcher), STAND_IN_OPTION.as_bytes());
    let direct = [b"#!", launcher, b" ", option, b"\n"].concat();
    if direct.len() <= LONGEST_INTERPRETER_LINE && !launcher.iter().any(u8::is_ascii_whitespace) {
        return Ok(direct);
    }
    Ok([b"#!/bin/sh\nexec ", &shlex::bytes::try_quote(launcher)?[..], b" ", option, b" \"$0\" \"$@\"\n"]
        .concat())
}

/// Hidden names are left out, because another build's temporary files have them.
fn visible_names(folder: &Path) -> io::Result<BTreeSet<OsString>> {
    let mut names: BTreeSet<_> =
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<_>>()?;
    names.retain(|name| !name.as_encoded_bytes().starts_with(b"."));
    Ok(names)
}

fn link(folder: &Path, name: &Path, target: &Path) -> Result<()> {
    let file = folder.join(name);
    if !fs::read_link(&file).is_ok_and(|found| found == target) {
        let draft = tempfile::Builder::new().make_in(folder, |draft| symlink(target, draft))?;
        draft.into_temp_path().persist(file).with_context(|| format!("cannot replace {}", name.display()))?;
    }
    Ok(())
}

fn write_script(folder: &Path, name: &Path, script: &[u8]) -> Result<()> {
    let file = folder.join(name);
    let is_executable =
        file.symlink_metadata().is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o100 != 0);
    if !is_executable || !fs::read(&file).is_ok_and(|found| found == script) {
        let mut draft =
            tempfile::Builder::new().permissions(Permissions::from_mode(0o755)).tempfile_in(folder)?;
        draft.write_all(script)?;
        // The file is closed before it gets its name, since one that is open for writing cannot be run.
        draft.into_temp_path().persist(file).with_context(|| format!("cannot replace {}", name.display()))?;
    }
    Ok(())
}

/// Removes what an earlier version of the JDK had and this one does not. A folder is never ours.
fn remove_all_but(folder: &Path, wanted: &BTreeSet<OsString>) -> Result<()> {
    for name in visible_names(folder)?.difference(wanted) {
        if let Err(error) = fs::remove_file(folder.join(name))
            && !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::IsADirectory)
        {
            return Err(error).with_context(|| format!("cannot remove {}", name.display()));
        }
    }
    Ok(())
}
