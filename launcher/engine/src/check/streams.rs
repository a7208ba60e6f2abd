//! The standard streams of a run that is being checked.

use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Context, Result, ensure};
use os::poll::{Deadline, Readable, has_passed};
use os::terminal;

use super::SampleRun;
use crate::recipe::scratch;

const LARGEST_OUTPUT: usize = 64 << 20;

/// The checker's ends.
pub struct Streams {
    outputs: [File; 2],
    _keyboard: Option<OwnedFd>,
}

impl Streams {
    /// Copies the sample's files, and returns the run's own three streams as well.
    pub fn prepare(sample_run: &SampleRun) -> Result<(Self, [OwnedFd; 3])> {
        scratch::fill(&sample_run.directory, &sample_run.rehearsal.recipe, &sample_run.sample)?;
        let open = |is_terminal: bool| -> Result<(OwnedFd, OwnedFd)> {
            if is_terminal {
                return Ok(terminal::open_without_input()?);
            }
            Ok(std::io::pipe().map(|(reader, writer)| (reader.into(), writer.into()))?)
        };
        let terminals = sample_run.plan.terminals;
        let (keyboard, stdin) = match &sample_run.sample.stdin {
            Some(file) => {
                (None, File::open(sample_run.directory.join(file)).context("cannot open its input")?.into())
            }
            None if terminals.stdin => open(true).map(|(keyboard, device)| (Some(keyboard), device))?,
            None => (None, File::open("/dev/null")?.into()),
        };
        let ((output, stdout), (errors, stderr)) = (open(terminals.stdout)?, open(terminals.stderr)?);
        Ok((Self { outputs: [output.into(), errors.into()], _keyboard: keyboard }, [stdin, stdout, stderr]))
    }

    /// Reads both outputs to their ends.
    pub fn read(&self, deadline: Deadline) -> Result<[Vec<u8>; 2]> {
        let (mut collected, mut open) = ([Vec::new(), Vec::new()], vec![0, 1]);
        while !open.is_empty() {
            ensure!(!has_passed(deadline), "a run did not end in time (LAUNCHER_STEP_TIMEOUT)");
            let readable = Readable::wait(open.iter().map(|&index| self.outputs[index].as_fd()), deadline)?;
            open.retain(|&index| {
                let (mut output, mut piece) = (&self.outputs[index], [0; 16 << 10]);
                // A terminal reports its end as an error.
                let length = readable.has(output).then(|| output.read(&mut piece).unwrap_or(0));
                collected[index].extend(&piece[..length.unwrap_or(0)]);
                length != Some(0)
            });
            ensure!(
                collected.iter().all(|bytes| bytes.len() <= LARGEST_OUTPUT),
                "a run printed more than 64 MiB"
            );
        }
        Ok(collected)
    }
}
