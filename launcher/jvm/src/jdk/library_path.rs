//! Keeps another JDK's libraries on `LD_LIBRARY_PATH` from being loaded into this one's VM.

use std::path::Path;

use os::words::{self, Word};

use super::Jdk;

pub const VARIABLE: &str = "LD_LIBRARY_PATH";

/// The value that `java` would restart itself with, or `None` if the present one is harmless.
pub fn corrected(jdk: &Jdk, libjvm: &Path) -> Option<Word> {
    let (present, vm_folder) = (words::variable(VARIABLE)?, words::of(libjvm.parent()?));
    if present.starts_with(vm_folder) || !present.split(|&byte| byte == b':').any(holds_a_vm) {
        return None;
    }
    let mut folders = vec![vm_folder.to_vec(), words::of(&jdk.home.join("lib")).into()];
    if jdk.version < 25 {
        folders.push(words::of(&jdk.home.join("../lib")).into());
    }
    folders.push(present);
    Some(folders.join(&b':'))
}

/// As with `java`, a libjvm in a folder with any other name does not count.
fn holds_a_vm(folder: &[u8]) -> bool {
    let name = String::from_utf8_lossy(folder);
    (name.contains("lib/server") || name.contains("lib/client"))
        && words::path(folder).join("libjvm.so").exists()
}
