//! A frozen template in a file: what the file holds, and whether it can be used here.

mod credentials;
mod draft;
pub mod header;
mod machine;
pub mod saving;
pub mod settings;
pub mod shelf;

use std::fs::File;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use header::Header;
use machine::Machine;
use os::file_stamps::{FileContents, FileStamps};
use os::words::Word;
use settings::Settings;
use snapshot::image::Layout;

use crate::class_path::loaded::LoadedAhead;
use crate::spec::{Rehearsal, Spec};
use crate::wire::learned::Learned;
use crate::wire::warm::Assumptions;

/// What a supervisor has to know of the template.
#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub enum Subject {
    Exact { learned: Learned, loaded: Box<LoadedAhead> },
    Warm { rehearsal: Box<Rehearsal>, assumptions: Assumptions, required_options: Vec<Word> },
    Checkpoint { spec: Box<Spec>, settings: Settings },
}

/// Only the launcher that wrote this reads it, so it may change with each build.
#[derive(BorshSerialize, BorshDeserialize)]
pub struct Description {
    pub subject: Subject,
    pub machine: Machine,
    /// If one of these has changed, the image is of no use.
    inputs: FileContents,
    /// One of these that has changed costs only its own class loaders.
    held_jars: FileContents,
    pub layout: Layout,
}

pub struct Image {
    pub path: PathBuf,
    pub file: File,
    header: Header,
    pub description: Description,
}

/// The files of an image that has been found usable.
pub struct Verified {
    /// The image itself is among them, since it could be overwritten just as it is being restored.
    pub inputs: FileStamps,
    pub held_jars: FileStamps,
    pub has_copies: bool,
}

/// An image is code. Root may have written it, as when a container is built.
pub fn open_file(path: &Path) -> Result<File> {
    // Opening a named pipe must not wait.
    let file = File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK)
        .open(path)
        .context("it cannot be opened")?;
    let found = file.metadata()?;
    ensure!(found.is_file(), "it is not a regular file");
    ensure!(
        [0, nix::unistd::geteuid().as_raw()].contains(&found.uid()),
        "it belongs to user {}",
        found.uid()
    );
    ensure!(found.mode() & 0o022 == 0, "others can write to it; chmod it to 600 if nobody has");
    Ok(file)
}

impl Image {
    pub fn open(path: &Path) -> Result<Self> {
        Self::read(path, open_file(path)?)
    }

    pub fn read(path: &Path, file: File) -> Result<Self> {
        let header = Header::read(&file)?;
        ensure!(header.is_of_this_launcher()?, "another build of the launcher has made it");
        let description = borsh::from_slice(&header.description.read(&file)?).context(header::DAMAGED)?;
        Ok(Self { path: path.into(), file, header, description })
    }

    /// `known` holds the stamps from an earlier call for this same file, and spares reading what they cover.
    pub fn verify(&self, known: &FileStamps) -> Result<Verified> {
        let Description { subject, machine, inputs, held_jars, .. } = &self.description;
        match subject {
            Subject::Checkpoint { .. } => machine.check_can_run().and_then(|()| machine.check_heap_fits())?,
            _ => machine.check_is_alike()?,
        }
        let mut own = FileStamps::default();
        own.add(&self.path);
        ensure!(self.path.metadata()?.ino() == self.file.metadata()?.ino(), "it has just been replaced");
        let is_known = known.holds_for(&self.path);
        let nothing = &FileStamps::default();
        let known = if is_known { known } else { nothing };
        let (pages, mut inputs, held_jars) = std::thread::scope(|scope| {
            let pages = scope.spawn(|| match is_known {
                true => self.header.pages.read_ahead(&self.file),
                false => self.header.pages.check(&self.file),
            });
            let (inputs, held_jars) = (inputs.recognize(known), held_jars.recognize(known));
            (pages.join(), inputs, held_jars)
        });
        pages.ok().context(header::DAMAGED)??;
        if let Some(file) = inputs.first_change {
            bail!("{} is not as it was when this was saved", file.display());
        }
        inputs.stamps.merge(own);
        Ok(Verified {
            inputs: inputs.stamps,
            held_jars: held_jars.stamps,
            has_copies: inputs.has_copies || held_jars.has_copies,
        })
    }
}
