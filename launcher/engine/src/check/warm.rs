//! Runs a sample in a confined worker of the warm template. The checker is that worker's client.

use std::fs::File;
use std::os::fd::AsRawFd;

use anyhow::{Result, bail};
use os::procfs::Table;
use os::words;

use super::SampleRun;
use super::outcome::Outcome;
use super::streams::Streams;
use super::watchdog::{Excess, Watchdog};
use crate::wire::channel::Channel;
use crate::wire::protocol::{Launch, PerRun, Reply, TakenOption};
use crate::wire::warm::CheckEvent;

pub fn run(sample_run: &SampleRun, supervisor: &Channel<CheckEvent, ()>) -> Result<Outcome> {
    let (streams, own) = Streams::prepare(sample_run)?;
    let (deadline, (mut worker, far)) = (sample_run.deadline(), Channel::<Launch, Reply>::pair()?);
    supervisor.send(&CheckEvent::NeedsWorker, &[far.as_raw_fd()], deadline)?;
    drop(far);
    let properties = sample_run.properties().iter().map(TakenOption::from).collect();
    let launch = Launch {
        title: vec!["launcher: sample for".into(), sample_run.plan.spec.program().to_vec()],
        arguments: sample_run.arguments(),
        environment: sample_run.environment(),
        directory: words::of(&sample_run.directory).to_vec(),
        numbers: vec![0, 1, 2],
        umask: Table::of("self", "status")?.number("Umask", 8)? as u32,
        per_run: PerRun { properties, ..sample_run.rehearsal.surroundings.per_run.clone() },
        ..Launch::default()
    };
    let (directory, (watched, _lifeline)) = (File::open(&sample_run.directory)?, std::io::pipe()?);
    let descriptors =
        [&[directory.as_raw_fd(), watched.as_raw_fd()][..], &own.each_ref().map(AsRawFd::as_raw_fd)].concat();
    worker.send(&launch, &descriptors, deadline)?;
    drop((own, watched));
    let output = streams.read(&mut Watchdog::until(deadline))?;
    loop {
        match worker.receive(deadline)? {
            Some(Reply::Changed(status)) if status.has_ended() => {
                return Ok(Outcome::collect(status, output, &sample_run.directory));
            }
            Some(Reply::Declined(reason)) => bail!(reason),
            Some(_) => {}
            None => bail!(Excess::Time),
        }
    }
}
