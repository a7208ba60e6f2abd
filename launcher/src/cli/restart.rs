//! Starts the launcher again with another `LD_LIBRARY_PATH`, which the loader reads only at `exec`.

use std::convert::Infallible;
use std::env;
use std::ffi::CString;
use std::os::unix::ffi::OsStringExt;

use anyhow::{Context, Result};
use jvm::jdk::library_path::VARIABLE;
use os::words::{self, Word};

/// False if an embedding program made up the command line. Starting that again would repeat its own work.
pub fn is_own_command_line(command_line: &[Word]) -> bool {
    env::args_os().map(OsStringExt::into_vec).eq(command_line.iter().cloned())
}

/// `Command::exec` is not used, because it would reset SIGPIPE and reorder the environment.
pub fn with_library_path(command_line: &[Word], library_path: &[u8]) -> Result<Infallible> {
    let program = env::current_exe().context("cannot find the launcher's own file")?;
    let arguments = command_line.iter().map(|word| CString::new(&word[..])).collect::<Result<Vec<_>, _>>()?;
    let environment = env::vars_os().map(|(name, value)| {
        let value = if name == VARIABLE { library_path } else { value.as_encoded_bytes() };
        CString::new([name.as_encoded_bytes(), value].join(&b'='))
    });
    let environment = environment.collect::<Result<Vec<_>, _>>()?;
    nix::unistd::execve(&CString::new(words::of(&program))?, &arguments, &environment)
        .with_context(|| format!("cannot restart with this JDK first in {VARIABLE}"))
}
