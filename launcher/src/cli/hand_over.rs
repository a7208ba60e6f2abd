//! Replaces the launcher with a command that it stands in for and cannot act as.

use std::convert::Infallible;
use std::env;
use std::ffi::{CString, OsString};
use std::path::Path;

use anyhow::{Context, Result};
use os::words::{self, Word};

/// A change without a value removes its variable. `Command::exec` is not used, because it would reset SIGPIPE.
pub fn to(program: &Path, arguments: &[Word], changes: &[(&str, Option<OsString>)]) -> Result<Infallible> {
    let words = [words::of(program)].into_iter().chain(arguments.iter().map(Vec::as_slice));
    let words = words.map(CString::new).collect::<Result<Vec<_>, _>>()?;
    let environment = env::vars_os().filter_map(|(name, value)| {
        let change = changes.iter().find(|(changed, _)| name == *changed);
        let value = change.map_or(Some(&value), |(_, value)| value.as_ref())?;
        Some(CString::new([name.as_encoded_bytes(), value.as_encoded_bytes()].join(&b'=')))
    });
    let environment = environment.collect::<Result<Vec<_>, _>>()?;
    // Unlike `execve`, this also runs a script that has no `#!` line, as a shell does.
    nix::unistd::execvpe(&words[0], &words, &environment).with_context(|| {
        format!("cannot run {}; if the JDK has changed, run the --activate line again", program.display())
    })
}
