//! The command line: the launcher's own options first, then `java`'s, which depend on the JDK.

mod expand;
mod options;
mod pool_options;
#[cfg(test)]
mod tests;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use anyhow::Result;
use expand::Expansion;
use jvm::options::JavaOptions;
use jvm::{Hooks, Invocation};
pub use options::{Action, Fork, Options};

use jvm::jdk::{Jdk, Variants};
use os::words::{self, Word};

pub const HELP: &str = include_str!("help.txt");

/// A command line whose `java` options are not yet understood.
pub struct CommandLine {
    pub options: Options,
    as_typed: Vec<Word>,
    java_options: Vec<Word>,
    target_onwards: Vec<Word>,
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
        Self::divide(Expansion::of(as_typed.get(1..).unwrap_or_default())?, as_typed)
    }

    fn divide(mut expansion: Expansion, as_typed: Vec<Word>) -> Result<Self> {
        let target_onwards = expansion.words.split_off(expansion.target.unwrap_or(expansion.words.len()));
        let posing_as_java = as_typed.first().is_some_and(|program| words::path(program).ends_with("java"));
        let (options, java_options) = Options::extract(expansion.words, posing_as_java)?;
        Ok(Self { options, as_typed, java_options, target_onwards })
    }

    pub fn resolve(mut self, hooks: Hooks) -> Result<Command> {
        let jdk = Jdk::find()?;
        let variants = Variants::of(&jdk);
        let libjvm = variants.select(&jdk, &mut self.java_options)?;
        self.java_options.append(&mut self.target_onwards);
        let java = JavaOptions::parse(self.java_options, jdk.version, words::variable("CLASSPATH"))?;
        let (preload, natives) = (self.options.preload.clone(), self.options.natives.clone());
        let invocation = Invocation { java, jdk, variants, libjvm, preload, natives, hooks };
        Ok(Command { options: self.options, invocation, as_typed: self.as_typed })
    }
}
