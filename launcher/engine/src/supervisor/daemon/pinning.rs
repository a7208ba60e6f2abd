//! Finds a disk that the templates cannot let go of, such as one with the JDK on it. The zygote then leaves sooner.

use std::path::{Path, PathBuf};

use os::mounts::MountPoints;
use os::{Pid, procfs, words};

use crate::spec::settings;
use crate::store::runtime_dir::{LOCK, RuntimeDir};

/// Nobody unmounts what is mounted at or below these while they work.
const SYSTEM_FOLDERS: [&str; 13] = [
    "/bin", "/dev", "/etc", "/gnu", "/lib", "/lib64", "/nix", "/opt", "/proc", "/snap", "/sys", "/usr",
    "/var",
];

#[derive(Default)]
pub struct Pinning {
    examined: Vec<Pid>,
    pub mount: Option<PathBuf>,
}

impl Pinning {
    /// `templates` are the frozen ones. This takes a millisecond whenever they have changed.
    pub fn examine(&mut self, templates: Vec<Pid>, directory: &RuntimeDir, name: &str) {
        if templates == self.examined {
            return;
        }
        let mounts = MountPoints::read();
        let own = [Some(directory.file(name, LOCK)), settings::cache_path(), std::env::home_dir()];
        let own: Vec<_> = own.iter().flatten().map(|path| mounts.holding_target_of(path)).collect();
        let is_users = |mount: &&Path| {
            mount.parent().is_some()
                && !own.contains(mount)
                && !SYSTEM_FOLDERS.iter().any(|folder| mount.starts_with(folder))
        };
        let in_use = templates.iter().flat_map(|&template| files_in_use(template));
        self.mount = in_use.map(|file| mounts.holding(&file)).find(is_users).map(PathBuf::from);
        self.mount.iter().for_each(|mount| tracing::info!("the zygote keeps {} in use", mount.display()));
        self.examined = templates;
    }
}

fn files_in_use(process: Pid) -> Vec<PathBuf> {
    let mapped = procfs::mappings_of(process).unwrap_or_default();
    let open = std::fs::read_dir(format!("/proc/{process}/fd")).into_iter().flatten().flatten();
    let mut files: Vec<_> = open.flat_map(|entry| entry.path().read_link()).collect();
    files.extend(mapped.iter().map(|mapping| words::path(&mapping.name).to_owned()));
    files.retain(|file| file.is_absolute());
    files.dedup();
    files
}
