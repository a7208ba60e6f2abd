//! Decides how much of the application a template may load ahead of its runs without that showing.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use jvm::class_file::ClassFile;
use jvm::jar;
use jvm::options::path_entries;
use walkdir::WalkDir;

use crate::spec::Plan;
use crate::spec::vm_inputs::VmInputs;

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

/// With these, a class in one of the JDK's packages may come from the user's files.
const PATCHING_OPTIONS: [&str; 3] = ["--patch-module=", "--upgrade-module-path=", "-Xbootclasspath/a:"];
/// With these, classes that only other runs need could use up the room that this run needs.
const METASPACE_LIMITS: [&str; 2] = ["-XX:MaxMetaspaceSize=", "-XX:CompressedClassSpaceSize="];
/// A loaded class takes about a kilobyte of heap, so learned classes stay below a tenth of it.
const HEAP_PER_CLASS: u64 = 10 << 10;
pub const MOST_FILES_TO_SCAN: usize = 20_000;

/// The files and folders in which a template's loader looks for classes.
pub struct SearchPath {
    /// Absolute, with the entries that manifests add.
    pub entries: Vec<PathBuf>,
    /// The JDK drops an entry for good if it is missing when first needed, so runs must look for themselves.
    pub has_missing_entry: bool,
    modules: Vec<PathBuf>,
}

impl SearchPath {
    /// `before_reading` sees each entry before its manifest is read.
    pub fn of(plan: &Plan, before_reading: impl FnMut(&Path)) -> Self {
        let inputs = VmInputs::of(&plan.spec.invocation);
        let given = plan.class_path.stable_in(&plan.directory);
        let modules = inputs.values(b"--module-path=").flat_map(path_entries);
        Self {
            has_missing_entry: given.iter().any(|entry| !entry.exists()),
            entries: jar::follow_manifests(given, before_reading),
            modules: modules.map(|entry| plan.directory.join(entry)).collect(),
        }
    }

    pub fn files_below(root: &Path) -> impl Iterator<Item = PathBuf> {
        let files = WalkDir::new(root).follow_links(true).into_iter().flatten();
        files.filter(|entry| entry.file_type().is_file()).map(walkdir::DirEntry::into_path)
    }

    fn jars(&self) -> impl Iterator<Item = PathBuf> {
        let modules = self.modules.iter().flat_map(|entry| Self::files_below(entry));
        let modules = modules.filter(|file| file.extension().is_some_and(|extension| extension == "jar"));
        self.entries.iter().filter(|entry| entry.is_file()).cloned().chain(modules)
    }

    pub fn jar_count(&self) -> usize {
        self.jars().count()
    }

    /// Checking a signature reads the security configuration, which must be read afresh in each run.
    pub fn has_signed_jar(&self) -> bool {
        self.jars().any(|jar| jar::is_signed(&jar))
    }

    /// Why the application's classes must not be loaded ahead, if that is so.
    pub fn objection_to_learning(&self) -> Option<String> {
        let is_class = |file: &PathBuf| file.extension().is_some_and(|extension| extension == "class");
        if let Some(module) =
            self.modules.iter().find(|entry| Self::files_below(entry).any(|file| is_class(&file)))
        {
            return Some(format!("a run may write classes into {}", module.display()));
        }
        if self.entries.first().is_some_and(|first| first.is_dir()) {
            return Some("the class path starts with a directory".into());
        }
        let directories = self.entries.iter().filter(|entry| entry.is_dir());
        let files: Vec<_> =
            directories.flat_map(|entry| Self::files_below(entry)).take(MOST_FILES_TO_SCAN).collect();
        if files.len() == MOST_FILES_TO_SCAN {
            return Some("its class directories hold too many files to check".into());
        }
        let in_files =
            files.into_iter().filter(is_class).find_map(|file| sensitive_call(&fs::read(file).ok()?));
        in_files.or_else(|| self.jars().find_map(|jar| sensitive_call_in_jar(&jar)))
    }
}

/// How many learned classes this VM can take, of the JDK's and the application's together.
pub fn room_for_classes(plan: &Plan) -> usize {
    let inputs = VmInputs::of(&plan.spec.invocation);
    let has = |prefix: &&str| inputs.values(prefix.as_bytes()).next().is_some();
    if PATCHING_OPTIONS.iter().chain(&METASPACE_LIMITS).any(has) {
        return 0;
    }
    plan.spec.invocation.java.size("-Xmx").map_or(usize::MAX, |heap| (heap / HEAP_PER_CLASS) as usize)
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
