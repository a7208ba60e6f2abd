//! Finds code that could notice that a class was loaded before the program asked for it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use jvm::class_file::ClassFile;
use jvm::jar;
use walkdir::WalkDir;

/// Methods that behave differently once a class, or another class of its package, has been loaded.
const SENSITIVE_METHODS: [(&str, &str); 8] = [
    ("java/lang/invoke/MethodHandles$Lookup", "defineClass"),
    ("sun/misc/Unsafe", "defineClass"),
    ("jdk/internal/misc/Unsafe", "defineClass"),
    ("java/lang/Package", "getPackage"),
    ("java/lang/Package", "getPackages"),
    ("java/lang/ClassLoader", "getDefinedPackage"),
    ("java/lang/ClassLoader", "getDefinedPackages"),
    ("com/sun/tools/attach/VirtualMachine", "loadAgent"),
];
/// Methods of the same kind that code reaches by reflection, and so names in a string.
const SENSITIVE_NAMES: [&str; 4] = ["defineClass", "definePackage", "findLoadedClass", "loadAgent"];
pub const MOST_FILES_TO_SCAN: usize = 20_000;

pub fn files_below(root: &Path) -> impl Iterator<Item = PathBuf> {
    let files = WalkDir::new(root).follow_links(true).into_iter().flatten();
    files.filter(|entry| entry.file_type().is_file()).map(walkdir::DirEntry::into_path)
}

pub fn is_class_file(file: &Path) -> bool {
    file.extension().is_some_and(|extension| extension == "class")
}

/// Names such code in a jar or a directory, or says why that could not be searched.
pub fn find_in(entry: &Path) -> Option<String> {
    if !entry.is_dir() {
        return entry.is_file().then(|| sensitive_call_in_jar(entry))?;
    }
    let files: Vec<_> = files_below(entry).take(MOST_FILES_TO_SCAN).collect();
    if files.len() == MOST_FILES_TO_SCAN {
        return Some(format!("{} holds too many files to check", entry.display()));
    }
    files.iter().filter(|file| is_class_file(file)).find_map(|file| sensitive_call(&fs::read(file).ok()?))
}

fn sensitive_call_in_jar(jar: &Path) -> Option<String> {
    let mut found = None;
    let scanned = File::open(jar).map_err(Into::into).and_then(|file| {
        jar::read_entries(
            file,
            |name| name.ends_with(b".class"),
            |_, class| {
                found = sensitive_call(&class);
                Ok(found.is_none())
            },
        )
    });
    found.or(scanned.err().map(|error| format!("cannot check {}: {error}", jar.display())))
}

fn sensitive_call(class: &[u8]) -> Option<String> {
    // The VM would not load a class that cannot be parsed.
    let class = ClassFile::parse(class).ok()?;
    let is_sensitive = |(owner, name): &(&[u8], &[u8])| {
        SENSITIVE_METHODS.iter().any(|known| (known.0.as_bytes(), known.1.as_bytes()) == (*owner, *name))
    };
    let called = class.called_methods().find(is_sensitive).map(|(_, name)| name);
    let named =
        || class.string_literals().find(|text| SENSITIVE_NAMES.iter().any(|name| name.as_bytes() == *text));
    Some(format!("{} may call {}", class.name, String::from_utf8_lossy(called.or_else(named)?)))
}
