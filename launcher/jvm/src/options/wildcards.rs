//! Expands `dir/*` in a class path.

use std::fs;
use std::os::unix::ffi::OsStringExt;

use os::words::{self, Word};

pub fn expand(class_path: &[u8]) -> Word {
    let entries = class_path.split(|&byte| byte == b':');
    entries.map(|entry| jars_for(entry).unwrap_or_else(|| entry.to_vec())).collect::<Vec<_>>().join(&b':')
}

/// Jars come in the directory's own order, as with `java`. A wildcard that finds none stays as it is.
fn jars_for(entry: &[u8]) -> Option<Word> {
    let prefix = entry.strip_suffix(b"*").filter(|prefix| prefix.is_empty() || prefix.ends_with(b"/"))?;
    if words::path(entry).exists() {
        return None;
    }
    let jars: Vec<Word> = fs::read_dir(words::path(if prefix.is_empty() { b"." } else { prefix }))
        .ok()?
        .filter_map(|file| Some(file.ok()?.file_name().into_vec()))
        .filter(|name| (name.ends_with(b".jar") || name.ends_with(b".JAR")) && !name.contains(&b':'))
        .map(|name| [prefix, &name].concat())
        .collect();
    (!jars.is_empty()).then(|| jars.join(&b':'))
}
