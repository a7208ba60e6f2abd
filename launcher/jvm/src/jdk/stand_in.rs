//! Recognizes a stand-in JDK: a folder of links to a real JDK, in which the tools are the launcher.

use std::fs;
use std::path::{Path, PathBuf};

/// The link in a stand-in that names the real JDK.
pub const JDK_LINK: &str = ".launcher-jdk";

/// The JDK that `home` stands for, which may be gone. `None` if `home` is not a stand-in.
pub fn real_home(home: &Path) -> Option<PathBuf> {
    Some(home.join(fs::read_link(home.join(JDK_LINK)).ok()?))
}
