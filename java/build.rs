//! Compiles the Java sources and writes the tables that embed the classes.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use walkdir::WalkDir;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PACKAGES: [(&str, &str); 6] = [
    ("CRAC", "javax/crac"),
    ("API", "zygote"),
    ("FORK", "zygote/fork"),
    ("BOOT", "zygote/boot"),
    ("BARRIER", "java/zygote"),
    ("LOADER", "zygote/loader"),
];

/// These are compiled against, and not embedded.
const DECLARATIONS: [&str; 2] = ["jdk/internal/misc", "jdk/internal/vm/annotation"];

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=src");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let classes = out.join("classes");
    if classes.exists() {
        fs::remove_dir_all(&classes)?;
    }
    compile(&classes)?;

    let mut tables = String::new();
    for (table, package) in PACKAGES {
        writeln!(tables, "const {table}_CLASSES: &[Class] = &[")?;
        for file in files(&classes, package, "class")? {
            let name = file.strip_prefix(&classes)?.with_extension("");
            writeln!(tables, "Class {{ name: {name:?}, bytes: include_bytes!({file:?}) }},")?;
        }
        writeln!(tables, "];")?;
    }
    Ok(fs::write(out.join("classes.rs"), tables)?)
}

fn compile(classes: &Path) -> Result<()> {
    let in_java_home = env::var_os("JAVA_HOME").map(|home| Path::new(&home).join("bin/javac"));
    let javac = in_java_home.filter(|javac| javac.exists()).unwrap_or_else(|| "javac".into());
    let mut command = Command::new(&javac);
    // Inline concatenation keeps the method-handle machinery out of start-up.
    command.args(["--release", "11", "-encoding", "UTF-8", "-XDstringConcat=inline", "-d"]).arg(classes);
    for package in PACKAGES.iter().map(|(_, package)| *package).chain(DECLARATIONS) {
        command.args(files(Path::new("src"), package, "java")?);
    }
    let status = command
        .status()
        .map_err(|error| format!("cannot run {}: {error}; install JDK 11 or later", javac.display()))?;
    if status.success() { Ok(()) } else { Err(format!("{} failed", javac.display()).into()) }
}

/// Only the engine's package has others inside it.
fn files(root: &Path, package: &str, extension: &str) -> Result<Vec<PathBuf>> {
    let depth = if package == "zygote/fork" { 2 } else { 1 };
    let entries = WalkDir::new(root.join(package)).max_depth(depth).sort_by_file_name().into_iter();
    let mut files = entries.map(|entry| Ok(entry?.into_path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|found| found == extension));
    Ok(files)
}
