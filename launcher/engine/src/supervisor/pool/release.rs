//! The directory and the files that one group runs from. Each reload looks them up anew.

use std::fs::File;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result};

use crate::guest::open_file::OpenFile;
use crate::spec::Plan;
use crate::spec::caller::Caller;
use crate::template::audit;

/// What the pool was started with.
pub struct Origin {
    pub plan: Plan,
    caller: Caller,
    /// The working directory as the user named it, which may be through a link such as `current`.
    named_directory: Option<PathBuf>,
    directory: File,
    /// Standard output and error, if they append to files.
    logs: Rc<[OpenFile]>,
}

pub struct Release {
    pub plan: Plan,
    pub caller: Caller,
    directory: File,
    logs: Rc<[OpenFile]>,
}

impl Origin {
    pub fn new(plan: Plan, caller: Caller) -> Result<Self> {
        let identity = |path: &Path| path.metadata().map(|found| (found.dev(), found.ino())).ok();
        // A parent that changed directory without a shell leaves a stale value.
        let is_current = |path: &PathBuf| path.is_absolute() && identity(path) == identity(Path::new("."));
        let named_directory = std::env::var_os("PWD").map(PathBuf::from).filter(is_current);
        // Root must not open files in a folder that the workers' user may control.
        let streams = [libc::STDOUT_FILENO, libc::STDERR_FILENO].into_iter();
        let streams = streams.filter(|_| plan.account().is_none());
        let logs = streams.filter_map(|number| audit::examine(number).ok()?).collect();
        Ok(Self { plan, caller, named_directory, directory: open_directory(Path::new("."))?, logs })
    }

    pub fn directory_name(&self) -> &Path {
        self.named_directory.as_ref().unwrap_or(&self.plan.directory)
    }

    /// Also makes the release's directory this process's own.
    pub fn find_release(&self) -> Result<Release> {
        let path = self.directory_name();
        // A directory that was only renamed is still the pool's.
        let directory = open_directory(path).or_else(|_| self.directory.try_clone())?;
        let (plan, caller, logs) = (self.plan.clone(), self.caller.clone(), Rc::clone(&self.logs));
        let mut release = Release { plan, caller, directory, logs };
        release.enter()?;
        let found = std::env::current_dir();
        release.plan.directory =
            found.with_context(|| format!("the directory {} is gone", path.display()))?;
        release.caller.directory = release.plan.directory.clone();
        release.plan.refresh_wildcards();
        Ok(release)
    }
}

impl Release {
    /// A worker gets the directory and the standard streams that the supervisor has when it launches it.
    pub fn enter(&self) -> Result<()> {
        self.logs.iter().for_each(OpenFile::follow_rotation);
        nix::unistd::fchdir(&self.directory).context("cannot enter the working directory")
    }
}

fn open_directory(path: &Path) -> std::io::Result<File> {
    File::options().read(true).custom_flags(libc::O_PATH | libc::O_DIRECTORY).open(path)
}
