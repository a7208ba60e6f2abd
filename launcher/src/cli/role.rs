//! Which command the launcher is acting as: itself, `java`, or another tool of the JDK.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use jvm::jdk::{CHILD_OPTION, Jdk};
use jvm::options::tools::Tool;
use os::words::{self, Word};

/// The option on the `#!` line of a stand-in JDK's tools. The kernel puts the tool's own path after it.
pub const STAND_IN_OPTION: &str = "--stand-in";

#[derive(Default)]
pub struct Role {
    /// `None` for `java` and for the launcher itself.
    pub tool: Option<&'static Tool>,
    /// Whether the user typed the name of a JDK command, and so may not know of the launcher.
    pub is_posing: bool,
    /// Whether a forked program has started this process in place of its own JDK's `java`.
    pub is_child: bool,
    stand_in: Option<PathBuf>,
}

impl Role {
    /// Also returns the words that follow the command's name.
    pub fn of(command_line: &[Word]) -> Result<(Self, &[Word])> {
        Ok(match command_line {
            [_, option, script, arguments @ ..] if option == STAND_IN_OPTION.as_bytes() => {
                // The user may have linked to the script under another name.
                let script = words::path(script);
                let real =
                    script.canonicalize().with_context(|| format!("cannot find {}", script.display()))?;
                (Self { stand_in: real.ancestors().nth(2).map(Into::into), ..Self::named(&real) }, arguments)
            }
            [_, option, jdk, arguments @ ..] if option == CHILD_OPTION.as_bytes() => {
                let stand_in = Some(words::path(jdk).into());
                (Self { tool: None, is_posing: true, is_child: true, stand_in }, arguments)
            }
            [program, arguments @ ..] => (Self::named(words::path(program)), arguments),
            [] => (Self::default(), &[]),
        })
    }

    fn named(program: &Path) -> Self {
        let name = program.file_name().unwrap_or_default().as_encoded_bytes();
        let tool = Tool::named(name);
        Self { tool, is_posing: tool.is_some() || name == b"java", ..Self::default() }
    }

    pub fn find_jdk(&self) -> Result<Jdk> {
        self.stand_in.as_deref().map_or_else(Jdk::find, Jdk::behind)
    }
}
