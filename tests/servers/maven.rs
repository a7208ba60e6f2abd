//! Builds a Maven project of this repository in Cargo's target directory, with the machine's own settings.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

/// Returns the project's `target` folder. Maven runs only if a source has changed.
pub fn package(project: &str) -> PathBuf {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap();
    let source = harness::repository().join(project);
    let copy = Path::new(env!("CARGO_TARGET_TMPDIR")).join("maven").join(project);
    let mut files = vec![PathBuf::from("pom.xml")];
    list_files(&source, Path::new("src"), &mut files);
    let is_copied = |file: &PathBuf| fs::read(source.join(file)).ok() == fs::read(copy.join(file)).ok();
    let finished = copy.join("finished");
    if !finished.exists() || !files.iter().all(is_copied) {
        let _ = fs::remove_dir_all(&copy);
        for file in &files {
            fs::create_dir_all(copy.join(file).parent().unwrap()).unwrap();
            fs::copy(source.join(file), copy.join(file)).unwrap();
        }
        let mut maven = Command::new("mvn");
        let ran = maven.args(["--batch-mode", "--quiet", "package"]).current_dir(&copy).output().unwrap();
        assert!(ran.status.success(), "cannot build {project}: {}", String::from_utf8_lossy(&ran.stdout));
        fs::write(finished, "").unwrap();
    }
    copy.join("target")
}

fn list_files(root: &Path, folder: &Path, files: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(root.join(folder)).into_iter().flatten().map(Result::unwrap) {
        let path = folder.join(entry.file_name());
        if entry.path().is_dir() { list_files(root, &path, files) } else { files.push(path) }
    }
}
