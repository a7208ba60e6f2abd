//! The lines that `--activate` prints.

use std::env;
use std::path::Path;

use anyhow::{Context, Result};
use jvm::jdk::activation::{self, Activation};
use jvm::jdk::stand_in;
use os::words::{self, Word};

use crate::cli::Shell;

/// Used when the shell exports no `PATH`, so that activation does not leave it without any commands.
const DEFAULT_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

pub fn lines(shell: Shell, home: &Path) -> Result<Word> {
    let activation = Activation::new(home);
    let present = env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
    // Dropping earlier stand-ins keeps PATH from growing when the line is repeated.
    let others =
        env::split_paths(&present).filter(|bin| bin.parent().and_then(stand_in::real_home).is_none());
    let path = env::join_paths([activation.path_entry()].into_iter().chain(others)).with_context(|| {
        format!("{} cannot be put on PATH; set XDG_DATA_HOME to a folder without a colon", home.display())
    })?;
    let record = activation.value();
    let mut settings = vec![
        ("JAVA_HOME", words::of(home)),
        ("PATH", path.as_encoded_bytes()),
        (activation::VARIABLE, record.as_encoded_bytes()),
    ];
    if env::var_os("LAUNCHER_OPTIONS").is_none() {
        settings.push(("LAUNCHER_OPTIONS", b"--warm"));
    }
    let mut lines = Word::new();
    for (name, value) in settings {
        let command = match shell {
            Shell::Posix => format!("export {name}="),
            // Fish splits a variable whose name ends in PATH at its colons.
            Shell::Fish => format!("set -gx {name} "),
        };
        lines.extend([command.as_bytes(), &shlex::bytes::try_quote(value)?, b";\n"].concat());
    }
    Ok(lines)
}
