//! Tells the supervisor which files this template is built from.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use jni::Env;
use jni::objects::{JClass, JString};
use jvm::jar::Manifest;
use jvm::options::Mode;
use os::file_stamps::FileStamps;
use os::procfs;
use os::words::{self, Word};
use registry::{Proc, native};

use super::control::{give_up, report};
use super::search_path::SearchPath;
use crate::class_path::exploded::{self, ExplodedModules};
use crate::guest::open_file::OpenFile;
use crate::guest::{class_path, held_jars, java};
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Kind, Plan, agents};
use crate::wire::protocol::TemplateEvent;

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_template_Lookups",
    c"zygote.fork.template.Lookups",
    &[native! { static fn report_lookup(path: JString) }],
);

pub const JDK_FILES: [&str; 2] = ["release", "lib/modules"];
/// Checking the signature of the main class reads this.
const SECURITY_SETTINGS: &str = "conf/security/java.security";
/// The JDK reads these on first use, which only application code brings about in a zygote.
const LAZY_JDK_FILES: [&str; 4] =
    ["conf/logging.properties", "conf/net.properties", "lib/security/cacerts", "lib/tzdb.dat"];
const SYSTEM_FILES: [&str; 3] = ["/etc/passwd", "/etc/localtime", "/etc/timezone"];
const LOCALES: &str = "/usr/lib/locale";

fn send(inputs: FileStamps) {
    report(&TemplateEvent::DependsOn(inputs), &[]);
}

/// The folders of classes in which only some changes matter to the template.
#[derive(Default)]
pub struct Folders {
    pub on_class_path: Vec<Word>,
    pub modules: ExplodedModules,
    /// All files of those modules, which must hold still while the VM boots.
    pub module_files: FileStamps,
}

/// Reports what the command line names, before the VM reads it.
pub fn report_known(plan: &Plan) -> Result<Folders> {
    let mut inputs = FileStamps::default();
    let folders = gather(plan, &mut inputs);
    send(inputs);
    folders
}

/// The modules and patches whose classes may be edited without outdating the template.
fn exploded_modules(plan: &Plan, vm_inputs: &VmInputs) -> Vec<PathBuf> {
    let modules =
        vm_inputs.module_path().map(|it| plan.directory.join(it)).filter(|it| exploded::is_module(it));
    let patches = vm_inputs.patches().map(|it| plan.directory.join(it)).filter(|it| it.is_dir());
    // The template runs the JDK's code, and so has used its patches.
    modules.chain(patches).filter(|_| plan.follows_edits() && !vm_inputs.patches_jdk()).collect()
}

fn gather(plan: &Plan, inputs: &mut FileStamps) -> Result<Folders> {
    let (spec, invocation) = (&plan.spec, &plan.spec.invocation);
    let vm_inputs = VmInputs::of(invocation);
    let lazy = LAZY_JDK_FILES.iter().filter(|_| plan.runs_code_early());
    JDK_FILES
        .iter()
        .chain([&SECURITY_SETTINGS])
        .chain(lazy)
        .for_each(|file| inputs.add(&invocation.jdk.home.join(file)));
    SYSTEM_FILES.iter().map(Path::new).chain([&*invocation.libjvm]).for_each(|file| inputs.add(file));
    let (modules, mut module_files) = (exploded_modules(plan, &vm_inputs), FileStamps::default());
    let early_code = invocation.preload.iter().chain(&spec.warmup).chain(&invocation.natives);
    for path in early_code.chain(&vm_inputs.other_paths()).map(|path| plan.directory.join(path)) {
        if modules.contains(&path) { &mut module_files } else { &mut *inputs }.add_tree(&path)?;
    }
    plan.rewriting_agents.iter().for_each(|option| inputs.add(agents::jar_of(option)));
    // A leading `=` makes the file replace the JDK's settings instead of adding to them.
    for file in vm_inputs.values(b"-Djava.security.properties=") {
        inputs.add(&plan.directory.join(words::path(file.strip_prefix(b"=").unwrap_or(file))));
    }
    let follows_edits = plan.follows_edits();
    let search_path = SearchPath::of(plan, |entry| {
        if let Kind::Exact = plan.kind {
            held_jars::stamps().add(entry);
        }
        if !follows_edits {
            inputs.add(entry);
        }
    });
    let search_path = search_path.entries;
    if let Some(jar) = invocation.java.target.as_ref().filter(|target| target.mode == Mode::Jar)
        && Manifest::of(words::path(&jar.name)).get("Launcher-Agent-Class").is_some()
    {
        // The refusal holds until the jar changes.
        inputs.add(&plan.directory.join(words::path(&jar.name)));
        bail!("the jar has a Launcher-Agent-Class, and an agent must see each run from its start");
    }
    if let Kind::Exact = plan.kind {
        class_path::hold(search_path.clone());
    }
    let directories = search_path.iter().filter(|entry| !follows_edits && entry.is_dir());
    let on_class_path =
        directories.flat_map(|it| it.canonicalize()).map(|it| words::of(&it).to_vec()).collect();
    Ok(Folders { on_class_path, modules: ExplodedModules::of(&modules), module_files })
}

/// The class loader is about to look for this file. A directory is presumably going to be scanned.
fn report_lookup(env: &mut Env, _: JClass, path: JString) -> Result<()> {
    let mut inputs = FileStamps::default();
    inputs.add_tree(words::path(&java::file_name(env, &path)?)).unwrap_or_else(|error| give_up(error));
    send(inputs);
    Ok(())
}

/// Reports the libraries, archives and other files that the frozen VM has open or mapped.
pub fn report_in_use(files: &[OpenFile]) -> Result<()> {
    let (mut inputs, mappings, launcher) =
        (FileStamps::default(), procfs::mappings()?, std::env::current_exe()?);
    let read = files.iter().filter(|file| !file.is_written).map(|file| &*file.path);
    let in_use = read.chain(mappings.iter().map(|mapping| words::path(&mapping.name)));
    // The launcher's own build is in the key.
    let is_held = held_jars::test();
    let watched = |path: &&Path| {
        path.is_absolute()
            && path.is_file()
            && *path != launcher
            && !path.starts_with("/proc")
            && !is_held(path)
    };
    for path in in_use.filter(watched) {
        // A locale has a dozen files. They are replaced and never edited, so every run checks only their folder.
        match path.parent().filter(|folder| folder.parent() == Some(Path::new(LOCALES))) {
            Some(folder) => inputs.add_listing(folder),
            None => inputs.add(path),
        }
    }
    send(inputs);
    Ok(())
}
