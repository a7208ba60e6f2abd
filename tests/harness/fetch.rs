//! Gets third-party code by pinned version, with the machine's own Maven and npm settings.
//! All of it is kept in Cargo's target directory.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use crate::{built, repository};

const DEPENDENCY_PLUG_IN: &str = "org.apache.maven.plugins:maven-dependency-plugin:3.11.0";

/// Runs Maven online, and never through the launcher.
pub fn maven(project: &Path, arguments: &[&str]) {
    // Its local repository is not safe for several writers.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    output_of(Command::new("mvn").args(["--batch-mode", "--quiet"]).args(arguments).current_dir(project));
}

fn output_of(command: &mut Command) -> String {
    let ran = command.output().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let [stdout, stderr] = [&ran.stdout, &ran.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(ran.status.success(), "{command:?} failed: {stdout}{stderr}");
    stdout.trim().into()
}

/// Returns the folder that holds `GROUP:ARTIFACT:VERSION[:TYPE:CLASSIFIER]`. One with a classifier is taken to be
/// complete, and the others bring what they depend on. The groups `npm` and `conda-forge` stand for a package of that
/// registry. The second needs `micromamba`.
pub fn artifact(coordinates: &str) -> PathBuf {
    let parts: Vec<_> = coordinates.split(':').collect();
    let folder = built(&format!("../tmp/tools/{}-{}", parts[1], parts[2]));
    if folder.exists() {
        return folder;
    }
    fs::create_dir_all(folder.parent().unwrap()).unwrap();
    if let ["conda-forge", name, version] = parts[..] {
        // Such a package cannot be moved once it is installed. It would also bring a JDK of its own.
        let mut install = Command::new("micromamba");
        install.args(["create", "--yes", "--quiet", "--no-deps", "--channel", "conda-forge", "--prefix"]);
        output_of(install.arg(&folder).arg(format!("{name}={version}")));
        return folder;
    }
    let draft = tempfile::tempdir_in(folder.parent().unwrap()).unwrap();
    let content = draft.path().join("content");
    fs::create_dir(&content).unwrap();
    if let ["npm", name, version] = parts[..] {
        output_of(
            Command::new("npm")
                .args(["pack", "--silent", &format!("{name}@{version}")])
                .current_dir(&content),
        );
    } else {
        fs::write(draft.path().join("pom.xml"), project_that_needs(&parts)).unwrap();
        let options = ["-DincludeScope=runtime", "-Dmdep.stripVersion", "-DoutputDirectory=content"];
        maven(draft.path(), &[&options[..], &[&format!("{DEPENDENCY_PLUG_IN}:copy-dependencies")]].concat());
    }
    let files = fs::read_dir(&content).unwrap().map(|entry| entry.unwrap().path()).collect::<Vec<_>>();
    for archive in files.iter().filter(|file| file.extension().is_some_and(|it| it == "gz" || it == "tgz")) {
        let mut tar = Command::new("tar");
        output_of(
            tar.args(["--extract", "--strip-components=1", "--file"]).arg(archive).current_dir(&content),
        );
    }
    // Another test may have won the race with the same files.
    let _ = fs::rename(content, &folder);
    folder
}

/// Returns the one file `GROUP:ARTIFACT:VERSION:TYPE[:CLASSIFIER]`.
pub fn file(coordinates: &str) -> PathBuf {
    let folder = built("../tmp/files").join(coordinates.replace(':', "-"));
    let find = || Some(fs::read_dir(&folder).ok()?.next()?.ok()?.path());
    find().unwrap_or_else(|| {
        fs::create_dir_all(&folder).unwrap();
        let options =
            [format!("-Dartifact={coordinates}"), format!("-DoutputDirectory={}", folder.display())];
        maven(&folder, &[&options[0], &options[1], &format!("{DEPENDENCY_PLUG_IN}:copy")]);
        find().unwrap()
    })
}

fn project_that_needs(parts: &[&str]) -> String {
    let tags = ["groupId", "artifactId", "version", "type", "classifier"].iter().zip(parts);
    let mut dependency: String = tags.map(|(tag, value)| format!("<{tag}>{value}</{tag}>")).collect();
    if parts.len() > 3 {
        dependency +=
            "<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>";
    }
    format!(
        "<project><modelVersion>4.0.0</modelVersion><groupId>fetch</groupId><artifactId>fetch</artifactId>
        <version>1</version><dependencies><dependency>{dependency}</dependency></dependencies></project>"
    )
}

/// Builds a Maven project of this repository, and returns its `target` folder. Maven runs only if a source has changed.
pub fn package(project: &str) -> PathBuf {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap();
    let source = repository().join(project);
    let copy = built("../tmp/maven").join(project);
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
        maven(&copy, &["package", "-Dmaven.test.skip"]);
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
