//! `--activate`: builds a stand-in for the selected JDK, and prints the shell lines that put it in use.

mod place;
mod shell;
mod stand_in;

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use jvm::jdk::{self, Jdk};
use os::words;

use crate::cli::Shell;

pub fn activate(shell: Shell) -> Result<i32> {
    let jdk = Jdk::find()?.selected_name();
    let home = place::for_stand_ins(&jdk)?.join(stand_in::name_for(&jdk));
    let lines = shell::lines(shell, &home)?;
    stand_in::build(&home, &jdk, &launcher_name()?)
        .with_context(|| format!("cannot build a stand-in JDK in {}", home.display()))?;
    io::stdout()
        .write_all(&lines)
        .and_then(|()| io::stdout().flush())
        .context("cannot write to standard output")?;
    Ok(0)
}

/// The path by which the user started the launcher. Package managers that install each version in a
/// folder of its own keep that path as a link, so it outlives an upgrade and the file behind it does not.
fn launcher_name() -> Result<PathBuf> {
    let typed = PathBuf::from(env::args_os().next().unwrap_or_default());
    let candidates = if words::of(&typed).contains(&b'/') {
        Vec::from_iter(std::path::absolute(typed))
    } else {
        env::split_paths(&env::var_os("PATH").unwrap_or_default()).map(|folder| folder.join(&typed)).collect()
    };
    match candidates.into_iter().find(|file| file.is_absolute() && jdk::is_this_program(file)) {
        Some(file) => Ok(file),
        None => env::current_exe().context("cannot find the launcher's own file"),
    }
}
