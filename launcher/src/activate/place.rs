//! Chooses the folder for stand-ins.
//!
//! `sudo -E` and `su -m` give the exported `JAVA_HOME` to another user. Whoever can reach the real JDK must
//! then reach its stand-in too, which in a private home they cannot.

use std::env;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::unistd::geteuid;

use super::stand_in;

/// Unlike `/tmp`, this outlasts a reboot.
const PUBLIC_ROOT: &str = "/var/tmp";

pub fn for_stand_ins(jdk: &Path) -> Result<PathBuf> {
    let absolute = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let home = absolute("HOME");
    let data = absolute("XDG_DATA_HOME").or_else(|| Some(home.as_ref()?.join(".local/share"))).context(
        "--activate needs a place for the stand-in JDK; set HOME or XDG_DATA_HOME to an absolute path",
    )?;
    let usual = data.join("launcher/jdks");
    // A folder outside the home is one that the user chose.
    let Some(home) = home.filter(|home| data.starts_with(home)) else { return Ok(usual) };
    // Files that root left in a kept home would be in its owner's way.
    let is_own_home = !home.metadata().is_ok_and(|found| found.uid() != geteuid().as_raw());
    let is_suitable =
        is_own_home && fs::create_dir_all(&usual).is_ok() && (is_public(&usual) || !is_public(jdk));
    Ok(if is_suitable { usual } else { public_folder(&data).unwrap_or(usual) })
}

/// Whether every user may enter this folder, or run this file.
pub fn is_public(path: &Path) -> bool {
    let is_open = |path: &Path| {
        path.ancestors().all(|part| part.metadata().is_ok_and(|found| found.mode() & 0o001 != 0))
    };
    is_open(path) && path.canonicalize().is_ok_and(|real| is_open(&real))
}

/// Creates a folder that others can read, whatever the umask is.
pub fn create_readable(folder: &Path) -> io::Result<()> {
    match fs::DirBuilder::new().mode(0o755).create(folder) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        created => created.and_then(|()| fs::set_permissions(folder, Permissions::from_mode(0o755))),
    }
}

/// `None` if anyone else could change what is in it.
fn public_folder(data: &Path) -> Option<PathBuf> {
    const STICKY: u32 = 0o1000;
    const WRITABLE_BY_OTHERS: u32 = 0o022;
    let root = Path::new(PUBLIC_ROOT).metadata().ok()?;
    if root.uid() != 0 || (root.mode() & WRITABLE_BY_OTHERS != 0 && root.mode() & STICKY == 0) {
        return None;
    }
    let own = Path::new(PUBLIC_ROOT).join(format!("launcher-jdks-{}", geteuid()));
    create_readable(&own).ok()?;
    let found = own.symlink_metadata().ok()?;
    if !found.is_dir() || found.uid() != geteuid().as_raw() || found.mode() & WRITABLE_BY_OTHERS != 0 {
        return None;
    }
    // One user may have several homes, each with a launcher of its own.
    let folder = own.join(stand_in::name_for(data));
    create_readable(&folder).ok().map(|()| folder)
}
