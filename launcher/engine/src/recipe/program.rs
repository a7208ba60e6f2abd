//! Tells apart programs whose main classes have the same name, but not the versions of one program.

use std::fs::File;
use std::path::{Path, PathBuf};

use jvm::jar;

/// In a trained recipe's folder, it holds the program's name. A recipe without it is for every program with
/// one of its main classes.
pub const FILE_NAME: &str = "program.txt";

pub struct Program {
    pub main_class: String,
    /// Made from the name of the class path's entry that has the main class.
    pub name: Option<String>,
}

impl Program {
    /// The entries of the class path are absolute.
    pub fn new(main_class: String, class_path: &[PathBuf]) -> Self {
        let file = main_class.replace('.', "/") + ".class";
        let name = class_path.iter().find(|entry| contains(entry, &file)).map(|entry| name_of(entry));
        Self { main_class, name }
    }
}

fn contains(entry: &Path, file: &str) -> bool {
    let mut is_in_jar = false;
    let note = |_: &[u8], _| {
        is_in_jar = true;
        Ok(false)
    };
    let _ = File::open(entry).map(|jar| jar::read_entries(jar, |name| name == file.as_bytes(), note));
    is_in_jar || entry.join(file).is_file()
}

/// A jar's own name says what it is. A directory is often just called `classes`, so its whole path counts.
fn name_of(entry: &Path) -> String {
    if !entry.is_dir() {
        return without_version(&entry.file_stem().unwrap_or_default().to_string_lossy())
            .escape_debug()
            .to_string();
    }
    let parts: Vec<_> = entry.components().skip(1).map(|part| part.as_os_str().to_string_lossy()).collect();
    parts.iter().map(|part| format!("/{}", without_version(part).escape_debug())).collect()
}

fn without_version(name: &str) -> &str {
    let starts_version =
        |at: &usize| name[at + 1..].trim_start_matches('v').starts_with(|sign: char| sign.is_ascii_digit());
    let end = name.match_indices(['-', '_']).map(|(at, _)| at).find(starts_version);
    name[..end.unwrap_or(name.len())].trim()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_of_a_jar_have_one_name() {
        let names =
            ["/a/h2-2.1.jar", "/b/h2-2.3-SNAPSHOT-all.jar", "/h2.jar", "/h2_v3.jar", "/h2-viewer-1.jar"];
        assert_eq!(names.map(|jar| name_of(Path::new(jar))), ["h2", "h2", "h2", "h2", "h2-viewer"]);
    }
}
