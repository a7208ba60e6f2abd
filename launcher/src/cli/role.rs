//! Which command the launcher is acting as: itself, `java`, or another tool of the JDK.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use jvm::jdk::activation::{self, Activation};
use jvm::jdk::{self, CHILD_OPTION, Jdk};
use jvm::options::tools::Tool;
use os::words::{self, Word};

use super::hand_over;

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
    /// The JDK's command that the launcher poses as, unless it is a forked program's child.
    command: Option<OsString>,
    /// The path by which a stand-in's command was started.
    script: PathBuf,
    jdk: Option<Jdk>,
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
                let (stand_in, command) =
                    (real.ancestors().nth(2).map(Into::into), real.file_name().map(Into::into));
                (Self { stand_in, command, script: script.into(), ..Self::named(&real) }, arguments)
            }
            [_, option, jdk, arguments @ ..] if option == CHILD_OPTION.as_bytes() => {
                let stand_in = Some(words::path(jdk).into());
                (Self { is_posing: true, is_child: true, stand_in, ..Self::default() }, arguments)
            }
            [program, arguments @ ..] => (Self::named(words::path(program)), arguments),
            [] => (Self::default(), &[]),
        })
    }

    fn named(program: &Path) -> Self {
        let name = program.file_name().unwrap_or_default();
        let tool = Tool::named(name.as_encoded_bytes());
        let is_posing = tool.is_some() || name == "java";
        Self { tool, is_posing, command: is_posing.then(|| name.into()), ..Self::default() }
    }

    /// Chooses the JDK of the command that the launcher poses as. Does not return if the real command has to
    /// run: one of a JDK that is too old, one such as `jcmd`, or a shim that cannot be skipped.
    pub fn choose_jdk(&mut self, arguments: &[Word]) -> Result<()> {
        let Some(command) = &self.command else { return Ok(()) };
        let real_command = |jdk: &Jdk| jdk.home.join("bin").join(command);
        if let Some(line) = Activation::current()
            && let Some(java) = self.stand_in.as_ref().and_then(|home| line.followed_java(home, &self.script))
        {
            let jdk = self.is_posing.then(|| Jdk::run_by(&java)).flatten();
            self.jdk = jdk.filter(|jdk| jdk.is_supported() && real_command(jdk).exists());
            if self.jdk.is_some() {
                return Ok(());
            }
            if let Some(hidden) = activation::hidden_command(command) {
                hand_over::to(&hidden, arguments, &line.undone())?;
            }
        }
        let jdk = match self.selected_jdk() {
            // Options such as `--status` need no JDK.
            Err(_) if self.is_posing => return Ok(()),
            found => found?,
        };
        let real = real_command(&jdk);
        if !self.is_posing || (!jdk.is_supported() && real.exists() && !jdk::is_this_program(&real)) {
            hand_over::to(&real, arguments, &[])?;
        }
        self.jdk = Some(jdk);
        Ok(())
    }

    pub fn find_jdk(&self) -> Result<Jdk> {
        self.jdk.clone().map_or_else(|| self.selected_jdk(), Ok)?.require_supported()
    }

    fn selected_jdk(&self) -> Result<Jdk> {
        self.stand_in.as_deref().map_or_else(Jdk::find, Jdk::behind)
    }
}
