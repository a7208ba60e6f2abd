//! Loads the classes that earlier runs needed, and has their hot methods compiled. No initializer runs.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Result, ensure};
use jni::Env;
use jni::objects::{JClass, JString};
use jni::sys::jboolean;
use jvm::options::Mode;
use os::words::{self, Word};
use registry::{BootClass, Proc, native, with_frame};

use super::compiling;
use super::control::{self, begin_step};
use super::selection::{self, Selection};
use super::stages::Materials;
use crate::class_path::loaded::{LoadedAhead, Risk};
use crate::guest::java::{self, call_static};
use crate::guest::{class_path, held_jars};
use crate::spec::Plan;
use crate::spec::vm_inputs::VmInputs;
use crate::wire::protocol::TemplateEvent;

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_template_EarlyLoading",
    c"zygote.fork.template.EarlyLoading",
    &[native! { static fn admit(name: JString) -> jboolean }],
);

pub const EARLY_LOADING: BootClass = BootClass("zygote.fork.template.EarlyLoading");

/// With these, a class in one of the JDK's packages may come from the user's files.
const PATCHING_OPTIONS: [&str; 3] = ["--patch-module=", "--upgrade-module-path=", "-Xbootclasspath/a:"];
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
    if PATCHING_OPTIONS.iter().chain(&METASPACE_LIMITS).any(has) {
        return 0;
    }
    plan.spec.invocation.java.size("-Xmx").map_or(usize::MAX, |heap| (heap / HEAP_PER_CLASS) as usize)
}

/// Tells the supervisor what it has loaded.
pub fn load_and_compile(env: &mut Env, materials: &Materials) -> Result<()> {
    let Materials { plan, learned, .. } = materials;
    let names = &learned.classes[..learned.classes.len().min(room_for_classes(plan))];
    let jar = plan.spec.invocation.java.target.as_ref().filter(|target| target.mode == Mode::Jar);
    let mut loaded =
        LoadedAhead::nothing(jar.map(|jar| plan.directory.join(words::path(&jar.name))).as_deref());
    if !names.is_empty() {
        begin_step("loading learned classes".into());
        load_selected(env, materials, names, &mut loaded)?;
    }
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
    *admissions() = Some(Admissions { allowed: selection.classes, ..Admissions::default() });
    with_frame(env, |env| {
        let names = natives::strings::to_array(env, names)?;
        call_static!(
            env,
            EARLY_LOADING,
            "begin",
            "([Ljava/lang/String;Z)V",
            &names,
            selection.has_module_path
        )?;
        Ok(())
    })?;
    begin_step("compiling learned methods".into());
    let compiled = compiling::compile(env, &learned.methods)?;
    call_static!(env, EARLY_LOADING, "end", "()V")?;

    let admitted = admissions().take().unwrap_or_default().admitted;
    control::note(format!(
        "has {} classes from the class path, and has compiled {compiled} methods",
        admitted.len()
    ));
    loaded.risk = selection.risk;
    let recorded = loaded.record(admitted, &entries, &main_class);
    // The entries were stamped before the VM started.
    let changed = class_path::entries().iter().find(|it| it.is_file() && !held_jars::stamps().holds_for(it));
    let changed = changed.filter(|_| loaded.classes().next().is_some());
    loaded.fault = changed.map(|jar| format!("{} changed as its classes were loaded", jar.display()));
    loaded.fault = loaded.fault.take().or(recorded.err().map(|error| format!("{error:#}")));
    Ok(())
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
