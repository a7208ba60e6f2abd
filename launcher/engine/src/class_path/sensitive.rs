//! Finds code that could notice that a class was loaded before the program asked for it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use jvm::class_file::ClassFile;
use jvm::jar;
use walkdir::WalkDir;

/// The methods to search for.
struct Wanted {
    called: &'static [(&'static str, &'static str)],
    /// Those that code reaches by reflection, and so names in a string.
    named: &'static [&'static str],
}

const LOAD_AGENT: (&str, &str) = ("com/sun/tools/attach/VirtualMachine", "loadAgent");
const ATTACHING: Wanted = Wanted { called: &[LOAD_AGENT], named: &[LOAD_AGENT.1] };

/// Methods that behave differently once a class, or another class of its package, has been loaded.
const SENSITIVE: Wanted = Wanted {
    called: &[
        ("java/lang/invoke/MethodHandles$Lookup", "defineClass"),
        ("sun/misc/Unsafe", "defineClass"),
        ("jdk/internal/misc/Unsafe", "defineClass"),
        ("java/lang/Package", "getPackage"),
        ("java/lang/Package", "getPackages"),
        ("java/lang/ClassLoader", "getDefinedPackage"),
        ("java/lang/ClassLoader", "getDefinedPackages"),
        LOAD_AGENT,
    ],
    named: &["defineClass", "definePackage", "findLoadedClass", LOAD_AGENT.1],
};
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
    SENSITIVE.find_in(entry)
}

/// As [`find_in`], for only the code that can attach an agent to its own VM.
pub fn find_attaching_in(entry: &Path) -> Option<String> {
    ATTACHING.find_in(entry)
}

impl Wanted {
    fn find_in(&self, entry: &Path) -> Option<String> {
        if !entry.is_dir() {
            return entry.is_file().then(|| self.find_in_jar(entry))?;
        }
        let files: Vec<_> = files_below(entry).take(MOST_FILES_TO_SCAN).collect();
        if files.len() == MOST_FILES_TO_SCAN {
            return Some(format!("{} holds too many files to check", entry.display()));
        }
        files
            .iter()
            .filter(|file| is_class_file(file))
            .find_map(|file| self.find_in_class(&fs::read(file).ok()?))
    }

    fn find_in_jar(&self, jar: &Path) -> Option<String> {
        let mut found = None;
        let scanned = File::open(jar).map_err(Into::into).and_then(|file| {
            jar::read_entries(
                file,
                |name| name.ends_with(b".class"),
                |_, class| {
                    found = self.find_in_class(&class);
                    Ok(found.is_none())
                },
            )
        });
        found.or(scanned.err().map(|error| format!("cannot check {}: {error}", jar.display())))
    }

    fn find_in_class(&self, class: &[u8]) -> Option<String> {
        // The VM would not load a class that cannot be parsed.
        let class = ClassFile::parse(class).ok()?;
        let is_wanted = |(owner, name): &(&[u8], &[u8])| {
            self.called.iter().any(|known| (known.0.as_bytes(), known.1.as_bytes()) == (*owner, *name))
        };
        let called = class.called_methods().find(is_wanted).map(|(_, name)| name);
        let named =
            || class.string_literals().find(|text| self.named.iter().any(|name| name.as_bytes() == *text));
        Some(format!("{} may call {}", class.name, String::from_utf8_lossy(called.or_else(named)?)))
    }
}
