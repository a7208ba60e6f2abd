//! Turns `java`'s options into VM options, a target and queries, as the selected version does.

pub mod argfile;
mod legacy;
pub mod tools;
mod wildcards;

use std::collections::VecDeque;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use os::failure::{self, like_java};
use os::words::{self, Word};

pub const CLASS_PATH: &[u8] = b"-Djava.class.path=";

/// Two-word options that the VM takes only as `--name=value`.
const MODULE_OPTIONS: [&str; 9] = [
    "--module-path",
    "--upgrade-module-path",
    "--add-modules",
    "--enable-native-access",
    "--limit-modules",
    "--add-exports",
    "--add-opens",
    "--add-reads",
    "--patch-module",
];

/// Whether the next word is this option's value. That of `-m` is the target instead.
pub fn takes_value(option: &str) -> bool {
    MODULE_OPTIONS.contains(&option)
        || matches!(
            option,
            "-p" | "-cp" | "-classpath" | "--class-path" | "-d" | "--describe-module" | "--source"
        )
}

/// The entries of a path list. An empty one is the working directory.
pub fn path_entries(list: &[u8]) -> impl Iterator<Item = PathBuf> {
    list.split(|&byte| byte == b':')
        .map(|entry| words::path(if entry.is_empty() { b"." } else { entry }).to_owned())
}

/// Numbered as `sun.launcher.LauncherHelper` expects.
#[derive(Clone, Copy, Debug, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
#[borsh(use_discriminant = true)]
pub enum Mode {
    Class = 1,
    Jar = 2,
    Module = 3,
    Source = 4,
}

#[derive(Clone, Debug, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Target {
    pub mode: Mode,
    pub name: Word,
}

#[derive(Clone, Copy, Debug, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub enum Usage {
    /// Nothing was named to run.
    Missing,
    /// An option lacked its value.
    Misused,
    Standard,
    Extra,
}

/// What to print or check instead of running `main`, or before it.
#[derive(Clone, Debug, Default, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Queries {
    pub settings: Option<Word>,
    pub resolved_modules: bool,
    pub list_modules: bool,
    pub describe_module: Option<Word>,
    pub show_version: bool,
    pub full_version: bool,
    /// Stop once the above are answered.
    pub then_exit: bool,
    pub usage: Option<Usage>,
    pub dry_run: bool,
    pub to_stdout: bool,
}

#[derive(Clone, Debug, Default, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct JavaOptions {
    pub vm: Vec<Word>,
    /// The class path as given, with its wildcards.
    pub class_path_pattern: Option<Word>,
    pub target: Option<Target>,
    pub arguments: Vec<Word>,
    pub queries: Queries,
}

struct Parser {
    version: u32,
    rest: VecDeque<Word>,
    mode: Option<Mode>,
    parsed: JavaOptions,
}

enum Next {
    Option,
    Target,
    /// Whatever follows is ignored.
    Stop,
}

impl JavaOptions {
    pub fn parse(words: Vec<Word>, version: u32, inherited_class_path: Option<Word>) -> Result<Self> {
        let mut parser = Parser { version, rest: words.into(), mode: None, parsed: Self::default() };
        if let Some(class_path) = inherited_class_path {
            parser.set_class_path(&class_path);
        }
        while parser.rest.front().is_some_and(|word| word.starts_with(b"-")) {
            let option = parser.rest.pop_front().unwrap_or_default();
            match parser.option(&option)? {
                Next::Option => {}
                Next::Target => break,
                Next::Stop => return Ok(parser.parsed),
            }
        }
        Ok(parser.finish())
    }

    /// The value of the last VM option with this prefix.
    pub fn last(&self, prefix: &[u8]) -> Option<&[u8]> {
        self.vm.iter().rev().find_map(|option| option.strip_prefix(prefix))
    }

    /// The bytes that the last valid `-Xss`, `-Xms` or `-Xmx` asks for.
    pub fn size(&self, option: &str) -> Option<u64> {
        self.vm.iter().rev().find_map(|word| {
            let size = words::name(word).strip_prefix(option)?.to_ascii_lowercase();
            let (digits, unit) =
                size.split_at(size.find(|c: char| !c.is_ascii_digit()).unwrap_or(size.len()));
            let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == unit)?;
            digits.parse::<u64>().ok()?.checked_mul(1 << (10 * power))
        })
    }

    /// Expands the class path's wildcards again, to pick up jars that were added or removed since.
    pub fn refresh_wildcards(&mut self) {
        let expanded = self.class_path_pattern.as_deref().map(wildcards::expand);
        // A later -Djava.class.path stands after the pattern's own option and still overrides it.
        let first = self.vm.iter_mut().find(|option| option.starts_with(CLASS_PATH));
        if let (Some(expanded), Some(option)) = (expanded, first) {
            *option = [CLASS_PATH, &expanded].concat();
        }
    }

    /// The value of `sun.java.command` for a run with these arguments.
    pub fn command(&self, arguments: &[Word]) -> Option<Word> {
        Some([std::slice::from_ref(&self.target.as_ref()?.name), arguments].concat().join(&b' '))
    }
}

impl Parser {
    fn option(&mut self, word: &[u8]) -> Result<Next> {
        let (name, attached) =
            if word.starts_with(b"--") { words::split_once(word, b'=') } else { (word, None) };
        let name = words::name(name);
        let unknown_here = name == "--enable-native-access" && self.version < 17;
        if (takes_value(name) && !unknown_here) || matches!(name, "-m" | "--module") {
            let separate =
                self.rest.front().is_some_and(|next| attached.is_none() && !next.starts_with(b"-"));
            let value = if separate { self.rest.pop_front() } else { attached.map(Word::from) };
            return self.valued(word, name, value);
        }
        self.flag(word)
    }

    fn valued(&mut self, word: &[u8], name: &str, value: Option<Word>) -> Result<Next> {
        let missing = |what: &str| like_java("Error: %s requires %s", &[word, what.as_bytes()]);
        let filled = |what| value.clone().filter(|value| !value.is_empty()).ok_or_else(|| missing(what));
        match name {
            "-cp" | "-classpath" | "--class-path" => {
                self.set_class_path(&value.ok_or_else(|| missing("class path specification"))?);
                if self.version < 25 && self.mode == Some(Mode::Jar) {
                    self.mode = Some(Mode::Class);
                }
            }
            "-d" | "--describe-module" => {
                self.parsed.queries.describe_module = Some(value.ok_or_else(|| missing("module name"))?);
                self.parsed.queries.then_exit = true;
            }
            "--source" => {
                self.add(b"-Djdk.internal.javac.source=", &filled("source version")?);
                self.mode = Some(Mode::Source);
            }
            "-m" | "--module" => {
                let target = filled("module name")?;
                self.add(b"-Djdk.module.main=", words::split_once(&target, b'/').0);
                self.set_mode(Mode::Module, word)?;
                self.rest.push_front(target);
                return Ok(Next::Target);
            }
            "--add-opens" if word == b"--add-opens=" => self.add(word, b""),
            _ => {
                let is_path = matches!(words::name(word), "-p" | "--module-path" | "--upgrade-module-path");
                let value =
                    filled(if is_path { "module path specification" } else { "modules to be specified" })?;
                self.add(
                    format!("{}=", if name == "-p" { "--module-path" } else { name }).as_bytes(),
                    &value,
                );
            }
        }
        Ok(Next::Option)
    }

    fn flag(&mut self, word: &[u8]) -> Result<Next> {
        let name = words::name(word);
        let queries = &mut self.parsed.queries;
        queries.to_stdout |= matches!(name, "--help" | "--help-extra" | "--version" | "--show-version");
        match name {
            "-jar" if self.rest.is_empty() => {
                failure::note("Error: -jar requires jar file specification", &[]);
                queries.usage = Some(Usage::Misused);
            }
            "-jar" => self.set_mode(Mode::Jar, word)?,
            "-h" | "-?" | "-help" | "--help" => queries.usage = Some(Usage::Standard),
            "-X" | "--help-extra" => queries.usage = Some(Usage::Extra),
            "-version" | "--version" => {
                (queries.show_version, queries.then_exit) = (true, true);
                return Ok(Next::Stop);
            }
            "-fullversion" | "--full-version" => {
                (queries.full_version, queries.to_stdout) = (true, name == "--full-version");
                return Ok(Next::Stop);
            }
            "-showversion" | "--show-version" => queries.show_version = true,
            "--dry-run" => queries.dry_run = true,
            "--list-modules" => (queries.list_modules, queries.then_exit) = (true, true),
            "--show-resolved-modules" => queries.resolved_modules = true,
            "--validate-modules" => {
                queries.then_exit = true;
                self.add(b"-Djdk.module.validation=true", b"");
            }
            "-Xshare:dump" => {
                queries.then_exit = true;
                self.add(word, b"");
            }
            "--show-module-resolution" => self.add(b"-Djdk.module.showModuleResolution=true", b""),
            "-Xdiag" => self.add(b"-Dsun.java.launcher.diag=true", b""),
            "--disable-@files" if self.version >= 21 => {}
            _ if name == "-XshowSettings" || name.starts_with("-XshowSettings:") => {
                queries.settings = Some(word.to_vec());
            }
            _ if word.starts_with(b"-splash:") => {}
            _ => self.parsed.vm.extend(legacy::translate(word, self.version)?),
        }
        Ok(if self.parsed.queries.usage.is_some() { Next::Stop } else { Next::Option })
    }

    fn finish(mut self) -> JavaOptions {
        let Some(mut name) = self.rest.front().cloned() else {
            self.parsed.queries.usage = (!self.parsed.queries.then_exit).then_some(Usage::Missing);
            return self.parsed;
        };
        if self.mode.is_none() && self.parsed.last(CLASS_PATH).is_none() {
            self.set_class_path(b".");
        }
        let mode = match self.mode {
            None | Some(Mode::Class) if name.ends_with(b".java") && words::path(&name).exists() => {
                Mode::Source
            }
            mode => mode.unwrap_or(Mode::Class),
        };
        if mode == Mode::Source {
            if self.version >= 23 {
                self.add(b"-Dsun.java.launcher.mode=source", b"");
            }
            self.add(b"--add-modules=ALL-DEFAULT", b"");
            let class = if self.version >= 22 { "SourceLauncher" } else { "Main" };
            name = format!("jdk.compiler/com.sun.tools.javac.launcher.{class}").into();
        } else {
            self.rest.pop_front();
        }
        if mode == Mode::Jar {
            self.set_class_path(&name);
        }
        JavaOptions { target: Some(Target { mode, name }), arguments: self.rest.into(), ..self.parsed }
    }

    fn set_mode(&mut self, mode: Mode, option: &[u8]) -> Result<()> {
        let in_source_mode = self.mode.replace(mode) == Some(Mode::Source);
        ensure!(!in_source_mode, like_java("Error: Option %s is not allowed with --source", &[option]));
        Ok(())
    }

    fn set_class_path(&mut self, pattern: &[u8]) {
        // Only the last one counts, and the VM lists none of them among its input arguments.
        self.parsed.vm.retain(|option| !option.starts_with(CLASS_PATH));
        self.add(CLASS_PATH, &wildcards::expand(pattern));
        self.parsed.class_path_pattern = Some(pattern.to_vec());
    }

    fn add(&mut self, prefix: &[u8], value: &[u8]) {
        self.parsed.vm.push([prefix, value].concat());
    }
}
