//! The command line: the launcher's own options first, then `java`'s, which depend on the JDK.

pub mod argfile;
mod expand;
mod java_options;
mod legacy;
mod options;
#[cfg(test)]
mod tests;
mod wildcards;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use anyhow::Result;
use expand::Expansion;
pub use java_options::{CLASS_PATH, JavaOptions, Mode, Usage};
pub use options::{Action, Fork, Options};

use crate::jdk::{Jdk, Variants};
use crate::words::{self, Word};

pub const HELP: &str = include_str!("help.txt");

/// A command line whose `java` options are not yet understood.
pub struct CommandLine {
    pub options: Options,
    as_typed: Vec<Word>,
    java_options: Vec<Word>,
    target_onwards: Vec<Word>,
}

/// Everything that a command line asks for.
#[derive(Clone)]
pub struct Invocation {
    pub options: Options,
    pub java: JavaOptions,
    pub jdk: Jdk,
    pub variants: Variants,
    pub libjvm: PathBuf,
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

    pub fn resolve(mut self) -> Result<Invocation> {
        let jdk = Jdk::find()?;
        let variants = Variants::of(&jdk);
        let libjvm = variants.select(&jdk, &mut self.java_options)?;
        self.java_options.append(&mut self.target_onwards);
        let java = JavaOptions::parse(self.java_options, jdk.version, words::variable("CLASSPATH"))?;
        Ok(Invocation { options: self.options, java, jdk, variants, libjvm, as_typed: self.as_typed })
    }
}

impl Invocation {
    /// A copy whose class path wildcards are expanded as of now.
    pub fn refreshed(&self) -> Self {
        let mut fresh = self.clone();
        let expanded = fresh.java.class_path_pattern.as_deref().map(wildcards::expand);
        // A later -Djava.class.path stands after the pattern's own option and still overrides it.
        let first = fresh.java.vm.iter_mut().find(|option| option.starts_with(CLASS_PATH));
        if let (Some(expanded), Some(option)) = (expanded, first) {
            *option = [CLASS_PATH, &expanded].concat();
        }
        fresh
    }
}

/// The entries of a path list. An empty one is the working directory.
pub fn path_entries(list: &[u8]) -> impl Iterator<Item = PathBuf> {
    list.split(|&byte| byte == b':')
        .map(|entry| words::path(if entry.is_empty() { b"." } else { entry }).to_owned())
}
