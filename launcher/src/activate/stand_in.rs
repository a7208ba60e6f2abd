//! Builds a stand-in JDK: links to every part of a real one, except that its commands start the launcher.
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
use os::words::{self, Word};

use super::place::{create_readable, is_public};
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
    home.parent().map(fs::create_dir_all).transpose()?;
    create_readable(home)?;
    create_readable(&bin)?;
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
    let needs_fallback = !is_public(launcher) && is_public(&bin) && is_public(jdk);
    for command in &commands {
        let real = real_bin.join(command);
        // A link to a command such as `jlink` would go on hiding that of a JDK which is selected later.
        if command == "java" || real.metadata().is_ok_and(|found| is_executable(&found)) {
            let script =
                if needs_fallback { script_with_fallback(launcher, &real) } else { script_for(launcher) }?;
            write_script(&bin, command.as_ref(), &script)?;
        } else {
            link(&bin, command.as_ref(), &real)?;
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

/// For a launcher that other users cannot run, such as one in a private home. They get the JDK's command.
fn script_with_fallback(launcher: &Path, real: &Path) -> Result<Word> {
    // Dash drops variables with names such as `server.port`. With `-p`, Bash reads no start-up file.
    let shell: &[u8] = if Path::new("/bin/bash").exists() { b"/bin/bash -p" } else { b"/bin/sh" };
    let (launcher, real) =
        (shlex::bytes::try_quote(words::of(launcher))?, shlex::bytes::try_quote(words::of(real))?);
    let fallback = [b"[ -x ", &launcher[..], b" ] || exec ", &real[..], b" \"$@\"\n"].concat();
    let usual = [b"exec ", &launcher[..], b" ", STAND_IN_OPTION.as_bytes(), b" \"$0\" \"$@\"\n"].concat();
    Ok([b"#!", shell, b"\n", &fallback, &usual].concat())
}

fn is_executable(file: &fs::Metadata) -> bool {
    file.is_file() && file.permissions().mode() & 0o111 != 0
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
    if !file.symlink_metadata().is_ok_and(|found| is_executable(&found))
        || !fs::read(&file).is_ok_and(|found| found == script)
    {
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        draft.as_file().set_permissions(Permissions::from_mode(0o755))?;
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
