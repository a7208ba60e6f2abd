//! A new file that gets its name only when it is complete and on the disk.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::fcntl::{AT_FDCWD, AtFlags};
use tempfile::{Builder, TempPath};

/// Starts the name of a draft, on a file system that has no files without a name.
pub const PREFIX: &str = ".draft-";

pub struct Draft {
    pub file: File,
    folder: PathBuf,
    name: Option<TempPath>,
}

impl Draft {
    /// Only its owner can read it.
    pub fn beside(destination: &Path) -> Result<Self> {
        let folder = std::path::absolute(destination)?.parent().context("it has no folder")?.to_owned();
        // The kernel deletes such a file if this process is killed.
        match File::options().read(true).write(true).mode(0o600).custom_flags(libc::O_TMPFILE).open(&folder) {
            Ok(file) => Ok(Self { file, folder, name: None }),
            Err(_) => {
                let created = Builder::new().prefix(PREFIX).tempfile_in(&folder);
                let (file, name) =
                    created.with_context(|| format!("cannot write to {}", folder.display()))?.into_parts();
                Ok(Self { file, folder, name: Some(name) })
            }
        }
    }

    pub fn finish(self, destination: &Path) -> Result<()> {
        self.file.sync_all()?;
        let own = os::descriptors::link(self.file.as_raw_fd());
        let link = |name: &Path| {
            Ok(nix::unistd::linkat(AT_FDCWD, &own, AT_FDCWD, name, AtFlags::AT_SYMLINK_FOLLOW)?)
        };
        let name = match self.name {
            Some(name) => name,
            None => Builder::new().prefix(PREFIX).make_in(&self.folder, link)?.into_temp_path(),
        };
        Ok(fs::rename(&name, destination)?)
    }
}
