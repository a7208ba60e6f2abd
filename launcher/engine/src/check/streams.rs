//! The standard streams of a run that is being checked.

use std::fs::File;
use std::io::{PipeReader, Read};
use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Context, Result, ensure};

use super::SampleRun;
use super::watchdog::Watchdog;

const LARGEST_OUTPUT: usize = 64 << 20;

/// The checker's ends of standard output and standard error.
pub struct Streams([PipeReader; 2]);

impl Streams {
    /// Copies the sample's files, and returns the run's own three streams as well.
    pub fn prepare(
        SampleRun { rehearsal, sample, directory, .. }: &SampleRun,
    ) -> Result<(Self, [OwnedFd; 3])> {
        rehearsal.lay_out(sample, directory)?;
        let input = sample.stdin.as_ref().map_or("/dev/null".into(), |file| directory.join(file));
        let stdin = File::open(input).context("cannot open its input")?;
        let ((output, stdout), (errors, stderr)) = (std::io::pipe()?, std::io::pipe()?);
        Ok((Self([output, errors]), [stdin.into(), stdout.into(), stderr.into()]))
    }

    /// Reads both outputs to their ends.
    pub fn read(&self, watchdog: &mut Watchdog) -> Result<[Vec<u8>; 2]> {
        let (mut collected, mut open) = ([Vec::new(), Vec::new()], vec![0, 1]);
        while !open.is_empty() {
            let readable =
                watchdog.wait(&open.iter().map(|&index| self.0[index].as_fd()).collect::<Vec<_>>())?;
            open.retain(|&index| {
                let (mut output, mut piece) = (&self.0[index], [0; 16 << 10]);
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
