//! `--check-natives`.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use registry::mangle;
use walkdir::WalkDir;

use jvm::Invocation;
use jvm::jar;
use jvm::options::CLASS_PATH;
use jvm::options::path_entries;
use os::failure;
use os::words;

/// Each class's native methods, as name and signature. The first class of a name hides later ones.
type Declared = BTreeMap<String, Vec<(String, String)>>;

pub fn check_natives(invocation: &Invocation) -> Result<i32> {
    let libraries = super::open_libraries(invocation)?;
    let tables = [natives::TABLE, invocation.hooks.table]
        .into_iter()
        .chain(libraries.iter().map(|library| library.table));
    let registered: HashSet<_> = tables
        .flatten()
        .flat_map(|proc| {
            proc.natives().iter().map(|native| (proc.class(), native.name(), native.signature()))
        })
        .collect();

    let mut declared = Declared::new();
    for entry in entries(invocation) {
        scan(&entry, &mut declared).with_context(|| format!("cannot scan {}", entry.display()))?;
    }
    let mut report = String::new();
    for (class, methods) in &declared {
        for (name, signature) in methods {
            let symbols = [mangle::short_name(class, name), mangle::long_name(class, name, signature)];
            let exported =
                libraries.iter().any(|library| symbols.iter().any(|symbol| library.exports(symbol)));
            if !exported && !registered.contains(&(class.clone(), name.into(), signature.into())) {
                report += &format!("{class}.{name} {signature}\n  {}\n  {}\n", symbols[0], symbols[1]);
            }
        }
    }
    failure::print(&report)?;
    if report.is_empty() {
        return Ok(0);
    }
    for library in
        libraries.iter().filter(|library| library.table.is_empty() && library.exports("JNI_OnLoad"))
    {
        let note = "launcher: note: %s has a JNI_OnLoad, which may register some of these when it runs";
        failure::note(note, &[words::of(&library.path)]);
    }
    Ok(1)
}

fn entries(invocation: &Invocation) -> Vec<PathBuf> {
    let modules = invocation.java.last(b"--module-path=");
    let class_path = invocation.java.last(CLASS_PATH).or(modules.is_none().then_some(b"."));
    let mut entries = jar::follow_manifests(class_path.into_iter().flat_map(path_entries).collect(), |_| {});
    for entry in modules.into_iter().flat_map(path_entries) {
        let inside = fs::read_dir(&entry).into_iter().flatten().flatten().map(|file| file.path());
        entries.extend(inside.filter(|file| file.extension().is_some_and(|extension| extension == "jar")));
        entries.push(entry);
    }
    entries
}

fn scan(entry: &Path, declared: &mut Declared) -> Result<()> {
    let is_class = |name: &[u8]| name.ends_with(b".class");
    if entry.is_file() {
        return jar::read_entries(File::open(entry)?, is_class, |name, content| {
            note_class(&content, declared).with_context(|| String::from_utf8_lossy(name).into_owned())?;
            Ok(true)
        });
    }
    if !entry.exists() {
        failure::note("launcher: warning: %s does not exist", &[words::of(entry)]);
        return Ok(());
    }
    for file in WalkDir::new(entry).follow_links(true).sort_by_file_name() {
        match file {
            Ok(file) if file.file_type().is_file() && is_class(words::of(file.path())) => {
                note_class(&fs::read(file.path())?, declared)
                    .with_context(|| file.path().display().to_string())?;
            }
            Ok(_) => {}
            Err(error) => failure::note("launcher: warning: %s", &[error.to_string().as_bytes()]),
        }
    }
    Ok(())
}

fn note_class(bytes: &[u8], declared: &mut Declared) -> Result<()> {
    let class = jvm::class_file::ClassFile::parse(bytes)?;
    let natives = class.methods.iter().filter(|method| method.is(jvm::class_file::NATIVE));
    let natives = natives.map(|method| (method.name.to_string(), method.signature.to_string()));
    declared.entry(class.name.replace('/', ".")).or_insert_with(|| natives.collect());
    Ok(())
}
