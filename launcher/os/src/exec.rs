//! Starts a program on behalf of another process.

use std::ffi::CString;
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Result, anyhow, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use nix::sys::stat::{Mode, umask};

use crate::limits::Limits;
use crate::process::{self, StandardStreams};
use crate::signals::{self, SignalSet};
use crate::words::{self, Word};
use crate::{Pid, descriptors};

/// A program, and the state that it would have inherited from the process that wants it started.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Program {
    /// The first is looked up in this process's `PATH`.
    pub arguments: Vec<Word>,
    pub environment: Vec<Word>,
    /// Relative to the working directory that comes with it.
    pub directory: Option<Word>,
    pub umask: u32,
    pub limits: Limits,
    pub ignored_signals: SignalSet,
    pub blocked_signals: SignalSet,
}

impl Program {
    /// `descriptors` are its stdin, stdout, stderr and working directory. Fails if `exec` does.
    pub fn start(self, mut descriptors: Vec<OwnedFd>) -> Result<Pid> {
        // A successful `exec` closes this pipe, and a failed one writes to it.
        let (mut outcome, failure) = std::io::pipe()?;
        descriptors.push(failure.into());
        // The descriptors may have the numbers of this process's closed standard streams.
        let above_standard = |descriptor: OwnedFd| descriptor.try_clone();
        let descriptors = descriptors.into_iter().map(above_standard).collect::<Result<_, _>>()?;
        let child = process::spawn(|| process::finish_with(self, descriptors, StandardStreams::Close, run))?;
        let mut error = String::new();
        outcome.read_to_string(&mut error)?;
        if !error.is_empty() {
            child.wait();
        }
        ensure!(error.is_empty(), error);
        Ok(child)
    }

    fn exec(&self, descriptors: &[OwnedFd]) -> Result<std::convert::Infallible> {
        let [stdin, stdout, stderr, directory] = descriptors else {
            return Err(anyhow!("descriptors are missing"));
        };
        descriptors::redirect_standard([stdin.as_fd(), stdout.as_fd(), stderr.as_fd()])?;
        nix::unistd::fchdir(directory)?;
        self.directory.iter().try_for_each(|directory| std::env::set_current_dir(words::path(directory)))?;
        umask(Mode::from_bits_truncate(self.umask));
        self.limits.apply(&Limits::current()?, &[Pid::own()])?;
        SignalSet::ALL.iter().for_each(signals::reset);
        self.ignored_signals.iter().for_each(signals::ignore);
        self.blocked_signals.set_blocked();
        let as_c =
            |words: &[Word]| words.iter().map(|word| CString::new(&word[..])).collect::<Result<Vec<_>, _>>();
        let (arguments, environment) = (as_c(&self.arguments)?, as_c(&self.environment)?);
        let program = arguments.first().ok_or_else(|| anyhow!("no program is named"))?;
        Ok(nix::unistd::execvpe(program, &arguments, &environment)?)
    }
}

fn run(program: Program, mut descriptors: Vec<OwnedFd>) -> i32 {
    if let Some(failure) = descriptors.pop() {
        let Err(error) = program.exec(&descriptors);
        let _ = write!(std::fs::File::from(failure), "{error:#}");
    }
    127
}
