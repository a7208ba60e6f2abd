//! Writes an image, in a process other than the one that is saved.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use os::file_stamps::{Checksum, FileContents, FileStamps};
use os::words::{self, Word};

use super::draft::Draft;
use super::header::{self, Header, LAUNCHER, Part};
use super::machine::Machine;
use super::{Description, Subject, credentials};
use crate::spec::Spec;
use crate::wire::channel::Channel;
use crate::wire::protocol::Loan;

/// These change whenever a user or a library is added. The user's own entry and the mapped libraries are checked.
const INDEXES: [&str; 2] = ["/etc/passwd", "/etc/ld.so.cache"];

#[derive(Clone)]
pub struct Job {
    pub spec: Spec,
    pub subject: Subject,
    pub inputs: FileStamps,
    /// The files in which there may be secrets.
    pub read_files: Vec<Word>,
    pub most_bytes: u64,
}

impl Subject {
    /// Whether a file that the process has mapped can be expected wherever it is restored.
    fn will_last(&self, path: &Path) -> bool {
        match self {
            Self::Exact { .. } => true,
            Self::Warm { rehearsal, .. } => !path.starts_with(&rehearsal.scratch),
            Self::Checkpoint { spec, .. } => {
                let is_library = path.file_name().is_some_and(|name| name.to_string_lossy().contains(".so"));
                path.starts_with(&spec.invocation.jdk.home)
                    || (is_library && !path.starts_with(std::env::temp_dir()))
            }
        }
    }

    fn depends_on(&self, path: &Path) -> bool {
        match self {
            // A checkpoint keeps the settings that it was saved with, as a running program would.
            Self::Checkpoint { .. } => !path.starts_with("/etc") && !path.starts_with("/usr/lib/locale"),
            _ => self.will_last(path) && !INDEXES.iter().any(|index| path == Path::new(index)),
        }
    }
}

fn append<T>(mut file: &File, write: impl FnOnce(&mut Checksum<&File>) -> Result<T>) -> Result<(Part, T)> {
    let (offset, mut sum) = (file.stream_position()?, Checksum::new(file));
    let result = write(&mut sum)?;
    Ok((Part { offset, length: sum.length, checksum: sum.value() }, result))
}

/// `lender` leads to a fork of the template. Returns the image's file and its size.
pub fn save(job: Job, lender: OwnedFd, name: impl FnOnce(&Machine) -> PathBuf) -> Result<(PathBuf, u64)> {
    let Job { spec, subject, mut inputs, read_files, most_bytes } = job;
    let mut channel = Channel::<(), Loan>::new(lender);
    let (mut held_jars, needs) =
        channel.receive(None)?.context("the template has gone")?.map_err(|reason| anyhow!(reason))?;
    held_jars.forget_changed();
    let machine = Machine::current(&spec, needs);
    let destination = name(&machine);
    let draft = Draft::beside(&destination)?;
    let (mut file, carried) = (&draft.file, RefCell::new(HashSet::new()));
    let will_last = |path: &Path| {
        carried.borrow_mut().extend((!subject.will_last(path)).then(|| path.to_owned()));
        subject.will_last(path)
    };

    file.seek(SeekFrom::Start(header::ROOM))?;
    let lender = OwnedFd::from(channel).into();
    let (pages, layout) = append(file, |out| snapshot::image::write(&lender, out, header::ROOM, will_last))?;
    drop(lender);
    let launcher = match subject {
        Subject::Checkpoint { .. } => append(file, |out| Ok(io::copy(&mut File::open(LAUNCHER)?, out)?))?.0,
        _ => Part { offset: 0, length: 0, checksum: header::launcher_checksum()? },
    };
    inputs.retain(|path| subject.depends_on(path) && !carried.borrow().contains(path));
    layout
        .files()
        .map(words::path)
        .filter(|path| *path != Path::new(LAUNCHER))
        .for_each(|path| inputs.add(path));
    let (inputs, held_jars) = (FileContents::of(&inputs)?, FileContents::of(&held_jars)?);
    let description = borsh::to_vec(&Description { subject, machine, inputs, held_jars, layout })?;
    let (description, ()) = append(file, |out| Ok(out.write_all(&description)?))?;
    Header { launcher, pages, description }.write(file)?;

    let bytes = file.stream_position()?;
    ensure!(bytes <= most_bytes, "its {} MiB are more than LAUNCHER_MAX_CACHE allows", bytes >> 20);
    file.rewind()?;
    credentials::check_absent(&read_files, file.take(bytes))?;
    draft.finish(&destination)?;
    Ok((destination, bytes))
}
