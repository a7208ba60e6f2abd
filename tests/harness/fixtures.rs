//! The Java programs that tests run.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use crate::{Run, available, built, newest_jdk};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The compiled fixtures and examples. Their API jar is `api.jar` in there.
pub fn classes() -> &'static str {
    static COMPILED: OnceLock<String> = OnceLock::new();
    COMPILED.get_or_init(|| {
        let roots = ["tests/fixtures", "examples"]
            .map(|root| walkdir::WalkDir::new(repository().join(root)).sort_by_file_name());
        let files = roots.into_iter().flatten().map(|entry| entry.unwrap().into_path());
        let sources: Vec<PathBuf> =
            files.filter(|file| file.extension().is_some_and(|kind| kind == "java")).collect();
        let mut content = DefaultHasher::new();
        sources.iter().for_each(|source| fs::read(source).unwrap().hash(&mut content));
        java::API.iter().for_each(|class| class.bytes.hash(&mut content));
        let classes = built(&format!("fixtures-{:x}", content.finish()));
        if !classes.exists() {
            let draft = tempfile::tempdir_in(built("")).unwrap();
            let api = draft.path().join("api.jar");
            Command::new(built("launcher")).env_clear().arg("--api-jar").arg(&api).run().ok();
            let mut javac = newest_jdk().tool("javac");
            javac
                .args(["--release", "11", "-encoding", "UTF-8", "-cp"])
                .arg(&api)
                .arg("-d")
                .arg(draft.path());
            javac.arg("-h").arg(draft.path().join("headers")).args(sources).run().ok();
            // Another test process may have won the race with the same classes.
            let _ = fs::rename(draft.path(), &classes);
        }
        classes.to_str().unwrap().into()
    })
}

/// The class path of jars that Debian packages install, if they are all there.
pub fn debian(jars: &[&str]) -> Option<String> {
    let paths: Vec<String> = jars.iter().map(|jar| format!("/usr/share/java/{jar}.jar")).collect();
    available(&format!("Debian's {jars:?}"), paths.iter().all(|path| Path::new(path).exists()))
        .then(|| paths.join(":"))
}

pub const JAVAC: &str = "jdk.compiler/com.sun.tools.javac.Main";

/// The jars that Debian's `checkstyle` script names.
pub const CHECKSTYLE: &[&str] = &[
    "antlr4-runtime",
    "commons-lang3",
    "commons-beanutils",
    "commons-collections3",
    "guava",
    "commons-cli",
    "commons-logging",
    "picocli",
    "Saxon-HE",
    "reflections",
    "checkstyle",
];

#[cfg(test)]
mod tests {
    use super::*;

    /// `.ci/on-arm64` runs this outside the emulator, whose tests then find the classes ready.
    #[test]
    fn the_fixtures_compile() {
        assert!(Path::new(classes()).join("fixture/Probe.class").is_file());
    }
}
