//! Gathers the words of the option variables and the command line, and expands `@argfiles`.

use std::fs::File;
use std::io::Read;

use anyhow::{Result, ensure};

use super::options;
use jvm::options::argfile;
use os::failure::{self, like_java};
use os::words::{self, Word};

const LARGEST_ARGFILE: u64 = i32::MAX as u64;

/// Options that end the command line or the run, which a variable may not hold.
const FINAL_OPTIONS: [&str; 14] = [
    "-jar",
    "-m",
    "--module",
    "--dry-run",
    "-h",
    "-?",
    "-help",
    "--help",
    "-X",
    "--help-extra",
    "-version",
    "--version",
    "-fullversion",
    "--full-version",
];

#[derive(Default)]
pub struct Expansion {
    pub words: Vec<Word>,
    /// Where the main class, jar, module or source file stands. What follows is the program's own.
    pub target: Option<usize>,
    /// Where the words of `JDK_JAVA_OPTIONS` begin, and where those of the command line do.
    java_variable_start: usize,
    typed_start: usize,
    expecting_value: bool,
    argfiles_disabled: bool,
}

impl Expansion {
    pub fn of(arguments: &[Word]) -> Result<Self> {
        Self::of_launcher_variable()?.with(arguments)
    }

    /// The program meant to start the real `java`, which knows nothing of `LAUNCHER_OPTIONS`.
    pub fn of_child(arguments: &[Word]) -> Result<Self> {
        Self::default().with(arguments)
    }

    fn with(mut self, arguments: &[Word]) -> Result<Self> {
        // Activation runs from a shell profile, where the note would greet every new terminal.
        let activates = arguments.first().is_some_and(|first| first.starts_with(b"--activate"));
        if let Some(text) = words::variable("JDK_JAVA_OPTIONS").filter(|_| !activates) {
            failure::note("NOTE: Picked up JDK_JAVA_OPTIONS: %s", &[&text]);
            self.add_variable("JDK_JAVA_OPTIONS", &text)?;
        }
        arguments.iter().try_for_each(|argument| self.add_argument(argument))?;
        Ok(self)
    }

    /// Only `java` reads `JDK_JAVA_OPTIONS` and argfiles. The other tools' words are taken as they are.
    pub fn of_tool(java_arguments: Vec<Word>) -> Result<Self> {
        let mut expansion = Self::of_launcher_variable()?;
        java_arguments.into_iter().for_each(|word| expansion.push(word));
        Ok(expansion)
    }

    fn of_launcher_variable() -> Result<Self> {
        let mut expansion = Self::default();
        if let Some(text) = words::variable("LAUNCHER_OPTIONS") {
            expansion.add_variable("LAUNCHER_OPTIONS", &text)?;
        }
        expansion.java_variable_start = expansion.words.len();
        Ok(expansion)
    }

    /// The words that came from the command line and its argfiles.
    pub fn typed(&self) -> &[Word] {
        &self.words[self.typed_start..]
    }

    /// Every word but those of `LAUNCHER_OPTIONS`.
    pub fn as_java_sees_it(&self) -> &[Word] {
        &self.words[self.java_variable_start..]
    }

    /// The words that came from `LAUNCHER_OPTIONS`.
    pub fn of_launcher_options(&self) -> &[Word] {
        &self.words[..self.java_variable_start]
    }

    pub fn add_argument(&mut self, argument: &[u8]) -> Result<()> {
        // A `#!` line delivers all its options as one word.
        if self.is_expanding() && argument.starts_with(b"--source") && argument.contains(&b' ') {
            let pieces = argument.split(u8::is_ascii_whitespace).filter(|piece| !piece.is_empty());
            return self.add_options_only(pieces, "this context");
        }
        self.add(argument)
    }

    fn is_expanding(&self) -> bool {
        self.target.is_none() && !self.argfiles_disabled
    }

    fn add_variable(&mut self, name: &str, text: &[u8]) -> Result<()> {
        let place = format!("environment variable {name}");
        let pieces = argfile::split_variable(text)
            .ok_or_else(|| like_java("Error: Unmatched quote in %s", &[place.as_bytes()]))?;
        self.add_options_only(pieces.iter().map(Vec::as_slice), &place)?;
        self.typed_start = self.words.len();
        Ok(())
    }

    fn add_options_only<'a>(&mut self, pieces: impl Iterator<Item = &'a [u8]>, place: &str) -> Result<()> {
        let place = place.as_bytes();
        for piece in pieces {
            let start = self.words.len();
            self.add(piece)?;
            let is_final =
                |word: &&Word| FINAL_OPTIONS.contains(&words::name(word)) || word.starts_with(b"--module=");
            match self.words[start..].iter().find(is_final) {
                Some(option) if option == piece => {
                    return Err(like_java("Error: Option %s is not allowed in %s", &[option, place]));
                }
                Some(option) => {
                    return Err(like_java(
                        "Error: Option %s in %s is not allowed in %s",
                        &[option, piece, place],
                    ));
                }
                None => ensure!(
                    self.target.is_none(),
                    like_java("Error: Cannot specify main class in %s", &[place])
                ),
            }
        }
        Ok(())
    }

    fn add(&mut self, word: &[u8]) -> Result<()> {
        match word {
            [b'@', escaped @ ..] if self.is_expanding() && escaped.starts_with(b"@") => {
                self.push(escaped.to_vec())
            }
            [b'@', file @ ..] if self.is_expanding() && !file.is_empty() => {
                argfile::split(&read(file)?).into_iter().for_each(|word| self.push(word));
            }
            _ => self.push(word.to_vec()),
        }
        Ok(())
    }

    fn push(&mut self, word: Word) {
        if self.target.is_none() {
            let name = words::name(&word);
            let is_target =
                if word.starts_with(b"-") { word.starts_with(b"--module=") } else { !self.expecting_value };
            self.target = is_target.then_some(self.words.len());
            self.expecting_value = jvm::options::takes_value(name) || options::takes_value(name);
            self.argfiles_disabled |= name == "--disable-@files";
        }
        self.words.push(word);
    }
}

fn read(name: &[u8]) -> Result<Vec<u8>> {
    let file = File::open(words::path(name)).map_err(|_| like_java("Error: could not open `%s'", &[name]))?;
    let too_large = || like_java("Error: Argument file size should not be larger than 2147483647.", &[]);
    ensure!(file.metadata()?.len() <= LARGEST_ARGFILE, too_large());
    let mut text = Vec::new();
    file.take(LARGEST_ARGFILE + 1)
        .read_to_end(&mut text)
        .map_err(|_| like_java("Error: Failed to read %s", &[name]))?;
    ensure!(text.len() as u64 <= LARGEST_ARGFILE, too_large());
    Ok(text)
}
