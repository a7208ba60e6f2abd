//! Loads the classes that earlier runs needed, and has their hot methods compiled. No initializer runs.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Result, ensure};
use bstr::ByteSlice;
use jni::Env;
use jni::objects::{JClass, JClassLoader, JString};
use jni::sys::jboolean;
use jvm::options::Mode;
use jvm::vm::helper;
use os::words::{self, Word};
use registry::{BootClass, Proc, native, with_frame};

use super::compiling;
use super::control::{self, begin_step};
use super::selection::{self, Selection};
use super::stages::Materials;
use crate::class_path::loaded::{LoadedAhead, Risk};
use crate::guest::java::{self, call_static};
use crate::guest::overrides::originals;
use crate::guest::{agents, class_path, held_jars};
use crate::spec::Plan;
use crate::spec::vm_inputs::VmInputs;
use crate::wire::learned::Learned;
use crate::wire::protocol::TemplateEvent;

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_template_EarlyLoading",
    c"zygote.fork.template.EarlyLoading",
    &[native! { static fn admit(name: JString) -> jboolean }],
);

pub const EARLY_LOADING: BootClass = BootClass("zygote.fork.template.EarlyLoading");

/// With these, classes that only other runs need could use up the room that this run needs.
const METASPACE_LIMITS: [&str; 2] = ["-XX:MaxMetaspaceSize=", "-XX:CompressedClassSpaceSize="];
/// A loaded class takes about a kilobyte of heap, so learned classes stay below a tenth of it.
const HEAP_PER_CLASS: u64 = 10 << 10;

/// The classes that the loader may take from the class path, and those that it has asked for.
#[derive(Default)]
struct Admissions {
    allowed: HashSet<Word>,
    admitted: BTreeSet<Word>,
}

fn admissions() -> MutexGuard<'static, Option<Admissions>> {
    static ADMISSIONS: Mutex<Option<Admissions>> = Mutex::new(None);
    ADMISSIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The loader also asks for the classes that a learned one extends, and for those that verifying it needs.
fn admit(env: &mut Env, _: JClass, name: JString) -> Result<jboolean> {
    let name = Word::from(name.try_to_string(env)?.replace('.', "/"));
    Ok(admissions()
        .as_mut()
        .filter(|it| it.allowed.contains(&name))
        .map(|it| it.admitted.insert(name))
        .is_some())
}

/// How many learned classes this VM can take, of the JDK's and the application's together.
fn room_for_classes(plan: &Plan) -> usize {
    let inputs = VmInputs::of(&plan.spec.invocation);
    let has = |prefix: &&str| inputs.values(prefix.as_bytes()).next().is_some();
    if inputs.patches_jdk() || METASPACE_LIMITS.iter().any(has) {
        return 0;
    }
    plan.spec.invocation.java.size("-Xmx").map_or(usize::MAX, |heap| (heap / HEAP_PER_CLASS) as usize)
}

pub fn names_to_load<'a>(plan: &Plan, learned: &'a Learned) -> &'a [String] {
    &learned.classes[..learned.classes.len().min(room_for_classes(plan))]
}

/// Tells the supervisor what it has loaded.
pub fn load_and_compile(env: &mut Env, materials: &Materials) -> Result<()> {
    let Materials { plan, learned, .. } = materials;
    let names = names_to_load(plan, learned);
    let jar = plan.spec.invocation.java.target.as_ref().filter(|target| target.mode == Mode::Jar);
    let mut loaded =
        LoadedAhead::nothing(jar.map(|jar| plan.directory.join(words::path(&jar.name))).as_deref());
    let edited = materials.folders.module_files.first_change();
    let edited = edited.map(|file| format!("{} changed as the VM started", file.display()));
    if !names.is_empty() {
        begin_step("loading learned classes".into());
        if learned.classes.iter().any(|class| class == agents::INSTRUMENTATION.0) {
            control::note_if_skipped("preparing for an agent", compiling::prepare_for_redefinition(env));
        }
        load_selected(env, materials, names, &mut loaded)?;
    }
    (loaded.modules, loaded.fault) = (materials.folders.modules.clone(), loaded.fault.take().or(edited));
    match &loaded.risk {
        Risk::None => {}
        Risk::Avoided(reason) => {
            control::note(format!("loads less than under --warm, because {}", reason.escape_debug()))
        }
        Risk::Taken(reason) => {
            control::note(format!("serves only --warm, because {}", reason.escape_debug()))
        }
    }
    control::report(&TemplateEvent::Loaded(loaded.into()), &[]);
    Ok(())
}

fn load_selected(
    env: &mut Env,
    materials: &Materials,
    names: &[String],
    loaded: &mut LoadedAhead,
) -> Result<()> {
    let Materials { plan, learned, search_path, .. } = materials;
    let main_class =
        Word::from(plan.spec.invocation.main_class(&plan.directory).unwrap_or_default().replace('.', "/"));
    let read = || {
        ensure!(materials.can_open_every_jar, "there are more jars than descriptors");
        ensure!(!search_path.has_signed_module(), "a module is signed");
        selection::read_entries(search_path)
    };
    let (selection, entries) = match read() {
        Ok(entries) => (Selection::of(search_path, &entries, learned, &main_class), entries),
        Err(error) => {
            control::note(format!(
                "loads only the JDK's classes ahead, because {}",
                format!("{error:#}").escape_debug()
            ));
            Default::default()
        }
    };
    let started = compiling::processor_time()?;
    *admissions() = Some(Admissions { allowed: selection.classes, ..Admissions::default() });
    with_frame(env, |env| {
        let names = natives::strings::to_array(env, names)?;
        let patched: Vec<_> = VmInputs::of(&plan.spec.invocation).patched_modules().map(Word::from).collect();
        let patched = helper::platform_strings(env, &patched)?;
        call_static!(
            env,
            EARLY_LOADING,
            "begin",
            "([Ljava/lang/String;Z[Ljava/lang/String;)V",
            &names,
            selection.has_module_path,
            &patched
        )?;
        Ok(())
    })?;
    begin_step("compiling learned methods".into());
    let compiled = compiling::compile(env, &learned.methods, started)?;
    call_static!(env, EARLY_LOADING, "end", "()V")?;

    let admitted = admissions().take().unwrap_or_default().admitted;
    let failed = undefined(env, &admitted)?;
    control::note(format!(
        "has {} classes from the class path, and has compiled {compiled} methods",
        admitted.len() - failed.len()
    ));
    loaded.risk = selection.risk;
    let recorded = loaded.record(admitted, failed, &entries, &main_class);
    // The entries were stamped before the VM started.
    let changed = class_path::entries().iter().find(|it| it.is_file() && !held_jars::stamps().holds_for(it));
    let changed = changed.filter(|_| loaded.classes().next().is_some());
    loaded.fault = changed.map(|jar| format!("{} changed as its classes were loaded", jar.display()));
    loaded.fault = loaded.fault.take().or(recorded.err().map(|error| format!("{error:#}")));
    Ok(())
}

fn undefined(env: &mut Env, classes: &BTreeSet<Word>) -> Result<BTreeSet<Word>> {
    let (loader, mut undefined) = (JClassLoader::get_system_class_loader(env)?, BTreeSet::new());
    for class in classes {
        let is_defined = with_frame(env, |env| {
            let name = env.new_string(class.to_str_lossy().replace('/', "."))?;
            Ok(!originals()?.find_loaded_class(env, &loader, &name).is_null())
        })?;
        undefined.extend((!is_defined).then(|| class.clone()));
    }
    Ok(undefined)
}

/// Those that the application's loader has defined, of the packages whose jars are in conflict.
pub fn defined_conflicts(env: &mut Env, conflicting: &[String]) -> Result<Vec<String>> {
    with_frame(env, |env| {
        let names = natives::strings::to_array(env, conflicting)?;
        let defined = call_static!(
            env,
            EARLY_LOADING,
            "definedOf",
            "([Ljava/lang/String;)[Ljava/lang/String;",
            &names
        )?;
        java::strings(env, defined)
    })
}
