//! How the launcher's own output and errors reach the user.

use std::fmt;
use std::io::{self, Write};

use anyhow::{Context, Result};

use crate::words::Word;

/// The status when a run that had to be forked could not be.
pub const CANNOT_FORK: i32 = 125;

/// An error with its exact text and status. Any other is prefixed with our name and exits 1.
#[derive(Debug)]
pub struct Exit {
    pub text: Word,
    pub status: i32,
}

impl fmt::Display for Exit {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&String::from_utf8_lossy(&self.text))
    }
}

impl std::error::Error for Exit {}

/// An error that `java` also reports, in its words. Each `%s` takes the next value byte for byte.
pub fn like_java(template: &str, values: &[&[u8]]) -> anyhow::Error {
    Exit { text: fill(template, values), status: 1 }.into()
}

pub fn cannot_fork(reason: impl fmt::Display) -> anyhow::Error {
    Exit { text: format!("launcher: cannot fork: {reason}").into(), status: CANNOT_FORK }.into()
}

/// Prints a line to stderr, filled in as for [`like_java`].
pub fn note(template: &str, values: &[&[u8]]) {
    // There is nowhere left to report that stderr is broken.
    let _ = io::stderr().write_all(&[&fill(template, values)[..], b"\n"].concat());
}

/// Prints `error` and returns the status to exit with.
pub fn report(error: &anyhow::Error) -> i32 {
    if let Some(exit) = error.downcast_ref::<Exit>() {
        note("%s", &[&exit.text]);
        return exit.status;
    }
    note("launcher: %s", &[format!("{error:#}").as_bytes()]);
    1
}

/// Prints a command's result and returns its status.
pub fn print(text: &str) -> Result<i32> {
    let mut out = io::stdout();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).context("cannot write to standard output")?;
    Ok(0)
}

fn fill(template: &str, values: &[&[u8]]) -> Word {
    let mut text = Word::new();
    for (index, piece) in template.split("%s").enumerate() {
        text.extend(piece.bytes());
        text.extend(values.get(index).copied().unwrap_or_default());
    }
    text
}
