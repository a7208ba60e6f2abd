//! The command line: the launcher's own options first, then `java`'s, which depend on the JDK.

mod expand;
mod hand_over;
mod inheritance;
mod mistakes;
mod options;
mod pool_options;
mod restart;
mod role;
#[cfg(test)]
mod tests;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use anyhow::{Result, ensure};
use expand::Expansion;
use jvm::options::JavaOptions;
use jvm::{Hooks, Invocation};
pub use options::{Action, Fork, Options, Shell};
#[cfg(feature = "fork")]
pub use pool_options::PoolOptions;
use role::Role;
pub use role::STAND_IN_OPTION;

use jvm::jdk::{Variants, library_path};
use os::words::{self, Word};

pub const HELP: &str = include_str!("help.txt");
const NOTHING_TO_RUN: &str = "name a class, -jar FILE, -m MODULE or FILE.java to run; see launcher --help";

/// A command line whose `java` options are not yet understood.
pub struct CommandLine {
    pub options: Options,
    role: Role,
    as_typed: Vec<Word>,
    /// The command line that repeats this one without reading its argfiles again.
    to_restart: Vec<Word>,
    java_options: Vec<Word>,
    target_onwards: Vec<Word>,
    /// What `LAUNCHER_OPTIONS` must become before the program starts.
    inherited_options: Option<Word>,
}

/// Everything that a command line asks for.
pub struct Command {
    pub options: Options,
    pub invocation: Invocation,
    pub as_typed: Vec<Word>,
}

impl CommandLine {
    pub fn read(words: Vec<OsString>) -> Result<Self> {
        let as_typed: Vec<Word> = words.into_iter().map(OsString::into_vec).collect();
        let (mut role, arguments) = Role::of(&as_typed)?;
        role.choose_jdk(arguments)?;
        ensure!(role.is_posing || !arguments.is_empty(), NOTHING_TO_RUN);
        let expansion = match role.tool {
            Some(tool) => Expansion::of_tool(tool.java_arguments(arguments)?)?,
            None if role.is_child => Expansion::of_child(arguments)?,
            None => Expansion::of(arguments)?,
        };
        // An argfile may be a pipe, which can be read only once.
        let (name, arguments) = as_typed.split_at(as_typed.len() - arguments.len());
        let to_restart =
            [name, if role.tool.is_some() { arguments } else { expansion.as_java_sees_it() }].concat();
        Ok(Self { as_typed, to_restart, ..Self::divide(expansion, role)? })
    }

    fn divide(mut expansion: Expansion, role: Role) -> Result<Self> {
        let inherited_options = inheritance::for_children(expansion.of_launcher_options());
        let target_onwards = expansion.words.split_off(expansion.target.unwrap_or(expansion.words.len()));
        let (mut options, java_options) = Options::extract(&expansion.words, role.is_posing)?;
        if role.is_child {
            // Only a program that runs with `--warm` starts its JVMs in this way.
            (options.fork, options.warm, options.is_child) = (Fork::IfReady, true, true);
        }
        mistakes::check(&options, expansion.typed(), target_onwards.first())?;
        if let Action::Stop(pids) = &mut options.action {
            for word in &target_onwards {
                pids.push(options::zygote_pid(word)?);
            }
        }
        Ok(Self {
            options,
            role,
            as_typed: Vec::new(),
            to_restart: Vec::new(),
            java_options,
            target_onwards,
            inherited_options,
        })
    }

    /// The `-D` options.
    pub fn properties(&self) -> Vec<Word> {
        self.java_options.iter().filter(|option| option.starts_with(b"-D")).cloned().collect()
    }

    /// Does not return if the launcher has to restart, as `java` would, to load the right libraries.
    pub fn resolve(mut self, hooks: Hooks) -> Result<Command> {
        let jdk = self.role.find_jdk()?;
        let (variants, mut class_path) = (Variants::of(&jdk), words::variable("CLASSPATH"));
        if let Some(tool) = self.role.tool {
            self.java_options.splice(..0, tool.vm_options(&jdk, class_path.take()));
            // A tool takes `-server` and the like from anywhere among its arguments.
            self.java_options.append(&mut self.target_onwards);
        }
        let libjvm = variants.select(&jdk, &mut self.java_options)?;
        if let Some(path) = library_path::corrected(&jdk, &libjvm)
            && restart::is_own_command_line(&self.as_typed)
        {
            restart::with_library_path(&self.to_restart, &path)?;
        }
        self.java_options.append(&mut self.target_onwards);
        #[cfg(target_env = "gnu")]
        if let Some(options) = &self.inherited_options {
            // An embedder that has started threads cannot fork or train, so nothing is lost if this fails.
            let _ = os::process::OnlyThread::with(|only| {
                os::libc_state::set_variable(only, "LAUNCHER_OPTIONS", options)
            });
        }
        let java = JavaOptions::parse(self.java_options, jdk.version, class_path)?;
        let (preload, natives) = (self.options.preload.clone(), self.options.natives.clone());
        let invocation = Invocation { java, jdk, variants, libjvm, preload, natives, hooks };
        Ok(Command { options: self.options, invocation, as_typed: self.as_typed })
    }
}
