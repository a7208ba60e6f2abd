//! What `--activate` found in the shell, from which a stand-in tells that the user has switched JDKs since.
//!
//! The stand-in comes first on `PATH`, and so hides the `java` that a version manager puts behind it.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{containing_jdk, is_this_program, stand_in};

/// Holds the stand-in. If `JAVA_HOME` selected its JDK, a colon and the `java` on `PATH` follow.
pub const VARIABLE: &str = "_LAUNCHER_ACTIVATED";

pub struct Activation {
    stand_in: PathBuf,
    selected_by: SelectedBy,
}

enum SelectedBy {
    /// The user had no `JAVA_HOME`, so every wrapper would have run the `java` on `PATH`.
    Path,
    JavaHome {
        hidden_java: PathBuf,
    },
}

impl Activation {
    /// For a shell that is about to get this stand-in.
    pub fn new(stand_in: &Path) -> Self {
        let selected_by = match (java_home(), Self::current()) {
            (None, _) => SelectedBy::Path,
            (Some(home), Some(earlier)) if home == earlier.stand_in => earlier.selected_by,
            _ => SelectedBy::JavaHome { hidden_java: hidden_command("java".as_ref()).unwrap_or_default() },
        };
        Self { stand_in: stand_in.into(), selected_by }
    }

    pub fn current() -> Option<Self> {
        let value = env::var_os(VARIABLE)?;
        let mut parts = env::split_paths(&value);
        let stand_in = parts.next()?;
        let by_home = parts.next().map(|hidden_java| SelectedBy::JavaHome { hidden_java });
        Some(Self { stand_in, selected_by: by_home.unwrap_or(SelectedBy::Path) })
    }

    pub fn value(&self) -> OsString {
        let mut value = self.stand_in.clone().into_os_string();
        if let SelectedBy::JavaHome { hidden_java } = &self.selected_by {
            value.extend([OsStr::new(":"), hidden_java.as_os_str()]);
        }
        value
    }

    /// The folder to put on `PATH`. With shims, `java` follows the project while `$JAVA_HOME/bin/java` stays
    /// what the user set. Both are one file, which can tell them apart only by how its path is spelled.
    pub fn path_entry(&self) -> PathBuf {
        let hides_shim =
            matches!(&self.selected_by, SelectedBy::JavaHome { hidden_java } if is_shim(hidden_java));
        self.stand_in.join(if hides_shim { "./bin" } else { "bin" })
    }

    /// The `java` that would have run in place of a stand-in's `command`, unless that is the stand-in's own.
    /// `command` is the path as it was started.
    pub fn followed_java(&self, stand_in: &Path, command: &Path) -> Option<PathBuf> {
        if self.stand_in != stand_in && self.stand_in.canonicalize().ok()? != stand_in {
            return None;
        }
        let java = hidden_command("java".as_ref())?;
        let SelectedBy::JavaHome { hidden_java } = &self.selected_by else { return Some(java) };
        let bin = self.stand_in.join("bin");
        let is_from_java_home = self.is_java_home()
            && command.as_os_str() == bin.join(command.file_name().unwrap_or_default()).as_os_str();
        let is_from_path = !is_from_java_home && commands("java".as_ref()).next()? == bin.join("java");
        (is_from_path && (java != *hidden_java || is_shim(&java))).then_some(java)
    }

    /// Gives a command the variables that it would have without the line. `None` removes one.
    pub fn undone(&self) -> Vec<(&'static str, Option<OsString>)> {
        let mut changes = vec![(VARIABLE, None), ("PATH", env::join_paths(folders_without_stand_ins()).ok())];
        if self.is_java_home() {
            let was_set = matches!(self.selected_by, SelectedBy::JavaHome { .. });
            changes
                .push(("JAVA_HOME", stand_in::real_home(&self.stand_in).filter(|_| was_set).map(Into::into)));
        }
        changes
    }

    fn is_java_home(&self) -> bool {
        java_home().is_some_and(|home| home == self.stand_in)
    }
}

fn java_home() -> Option<PathBuf> {
    env::var_os("JAVA_HOME").filter(|home| !home.is_empty()).map(PathBuf::from)
}

/// A program that chooses a JDK each time it runs, as those of asdf, jenv and mise do.
fn is_shim(java: &Path) -> bool {
    java.is_file() && containing_jdk(java).is_none()
}

fn folders() -> Vec<PathBuf> {
    env::var_os("PATH").map(|path| env::split_paths(&path).collect()).unwrap_or_default()
}

fn folders_without_stand_ins() -> impl Iterator<Item = PathBuf> {
    folders().into_iter().filter(|bin| bin.parent().and_then(stand_in::real_home).is_none())
}

fn commands(name: &OsStr) -> impl Iterator<Item = PathBuf> {
    let is_executable =
        |file: &PathBuf| file.metadata().is_ok_and(|found| found.is_file() && found.mode() & 0o111 != 0);
    folders().into_iter().map(move |folder| folder.join(name)).filter(is_executable)
}

/// The first command of this name on `PATH` that does not lead back to the launcher.
pub fn hidden_command(name: &OsStr) -> Option<PathBuf> {
    let is_in_stand_in = |file: &Path| {
        file.canonicalize().is_ok_and(|real| real.ancestors().nth(2).and_then(stand_in::real_home).is_some())
    };
    commands(name).find(|file| !is_in_stand_in(file) && !is_this_program(file))
}
