//! Lets a warm template forget what a rehearsal did to classes, and keep their compiled code.
//!
//! Each class is [rewritten](rewrite) as it is loaded. After each rehearsed run its static fields are cleared, and
//! the next run initializes it again when it first uses it. The launcher does that itself during the rehearsal, since
//! the JIT compiles well only what the VM takes to be initialized. Then it [hands the job back](hand_back) to the VM,
//! so that a worker initializes classes exactly as a new JVM does. The Java half is the package `zygote.fork.reset`.

mod catalog;
mod jdk_hooks;
mod rewrite;

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, ensure};
use catalog::{Catalog, KeptClasses, Outline, Place, Site};
use jni::Env;
use jni::objects::{JByteArray, JClass, JObject, JObjectArray, JString};
use jni::sys::{jboolean, jint, jlong};
use jvm::class_file::ClassFile;
use jvm::jvmti;
use jvm::statics::{self, Initializer, Variables};
use natives::strings;
use registry::{Proc, native};
use rewrite::Role;
use snapshot::freeze::Frozen;
use snapshot::initialization::{self, ClassRecord};

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_reset_Catalog",
    c"zygote.fork.reset.Catalog",
    &[
        native! { static fn start(early: JString[], packages: JString[], exceptions: JString[]) },
        native! { static fn rewrite_early(classes: JObject[], originals: JObject[]) },
        native! { static fn fault() -> JString },
        native! { static fn complete() },
        native! { static fn site(number: jint) -> JString },
        native! { static fn place(site: jint) -> jint },
        native! { static fn find(loader: JObject, name: JString) -> jint },
        native! { static fn traits(outline: jint) -> jint },
        native! { static fn fields(outline: jint, were_final: jboolean) -> JString[] },
        native! { static fn remove_final(interface: JClass, outline: jint) },
        native! { static fn clear(class: JClass, outline: jint) },
        native! { static fn initialize_in_vm(class: JClass, has_initializer: jboolean) },
        native! { static fn run_initializer(class: JClass, outline: jint) },
        native! { static fn state_in_vm(is_done: jboolean) -> jint },
        native! { static fn address_of_state(class: JClass) -> jlong },
        native! { static fn is_being_initialized_by_another_thread(class: JClass) -> jboolean },
        native! { static fn hand_back_later(class: JClass, outline: jint) },
        native! { static fn note_barrier() },
        native! { static fn loaded_classes() -> JObject[] },
        native! { static fn stop(thread: JObject, error: JObject) },
    ],
);

/// The first class that could not be rewritten, and why.
static FAULT: Mutex<Option<String>> = Mutex::new(None);

/// The classes that the VM is to initialize again, each with the fields that become final again.
static HANDED_BACK: Mutex<Vec<(ClassRecord, Vec<usize>)>> = Mutex::new(Vec::new());

/// Since the last reset.
static HAS_PASSED_BARRIER: AtomicBool = AtomicBool::new(false);

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// No Java code may run while this is held, since it could load a class.
fn catalog() -> MutexGuard<'static, Catalog> {
    static CATALOG: LazyLock<Mutex<Catalog>> = LazyLock::new(Mutex::default);
    locked(&CATALOG)
}

fn outline<T>(index: jint, read: impl FnOnce(&mut Outline) -> Result<T>) -> Result<T> {
    read(catalog().outlines.get_mut(usize::try_from(index)?).context("there is no such outline")?)
}

/// Makes the VM take the rehearsed classes to be as their class files have them, and not initialized. It waits until
/// the VM is frozen, because a compiler would otherwise take a cleared field for a constant.
pub fn hand_back(frozen: &Frozen) -> Result<()> {
    ensure!(!HAS_PASSED_BARRIER.load(SeqCst), "the program's code still ran after its classes were reset");
    locked(&HANDED_BACK).iter().try_for_each(|(class, fields)| class.make_uninitialized(fields, frozen))
}

/// A barrier that is passed before [`hand_back`] would stay open, so that then fails.
fn note_barrier(_: &mut Env, _: JClass) -> Result<()> {
    HAS_PASSED_BARRIER.store(true, SeqCst);
    Ok(())
}

fn start(
    env: &mut Env,
    _: JClass,
    early: JObjectArray<JString>,
    packages: JObjectArray<JString>,
    exceptions: JObjectArray<JString>,
) -> Result<()> {
    let mut internal = |names: &JObjectArray<JString>| {
        anyhow::Ok(strings::from_array(env, names)?.into_iter().map(|name| name.replace('.', "/")))
    };
    catalog().kept = KeptClasses {
        early: internal(&early)?.collect(),
        packages: internal(&packages)?.collect(),
        exceptions: internal(&exceptions)?.collect(),
    };
    jvmti::watch_definitions(env, before_parsing)
}

fn before_parsing(env: &mut Env, loader: &JObject, bytes: &[u8]) -> Option<Vec<u8>> {
    // The VM rejects a damaged file by itself.
    let (class, mut catalog) = (ClassFile::parse(bytes).ok()?, catalog());
    let role = match catalog.is_complete {
        // The VM checks each use in a class that a run loads, so that needs no change.
        true => catalog.find(env, loader, &class.name).map(|_| Role::Redefined)?,
        false if catalog.is_kept(&class.name) => Role::Kept,
        false => Role::Reset,
    };
    let rewritten = rewrite::rewrite(&class, role, &mut catalog).and_then(|rewritten| {
        if role != Role::Reset {
            return Ok(rewritten);
        }
        catalog.add_class(env, loader, &class)?;
        if !loader.is_null() {
            return Ok(rewritten);
        }
        Ok(rewrite::without_stable_fields(rewritten.as_deref().unwrap_or(bytes)).or(rewritten))
    });
    rewritten.unwrap_or_else(|error| {
        let fault =
            format!("uses the class {}, which cannot be reset: {error}", class.name.replace('/', "."));
        locked(&FAULT).get_or_insert(fault);
        None
    })
}

/// Redefining a class takes it through [`before_parsing`].
fn rewrite_early(env: &mut Env, _: JClass, classes: JObjectArray, originals: JObjectArray) -> Result<()> {
    let (count, mut definitions) = (classes.len(env)?, Vec::new());
    env.ensure_local_capacity(2 * count)?;
    for index in 0..count {
        let (class, original) = (classes.get_element(env, index)?, originals.get_element(env, index)?);
        let (class, original) = (env.cast_local::<JClass>(class)?, env.cast_local::<JByteArray>(original)?);
        let original = env.convert_byte_array(original)?;
        let file = ClassFile::parse(&original)?;
        let has_initializer = file.methods.iter().any(|method| method.name == rewrite::INITIALIZER);
        let must_report =
            has_initializer && !jvmti::is_initialized(env, &class)? && jvmti::is_modifiable(env, &class)?;
        let must_change = must_report || rewrite::needs_barriers(&file, &mut catalog())?;
        let new = jdk_hooks::add_to(&file)?.or(must_change.then_some(original));
        definitions.extend(new.map(|new| (class.into(), new)));
    }
    jvmti::redefine(env, &definitions)
}

fn fault<'local>(env: &mut Env<'local>, _: JClass) -> Result<JString<'local>> {
    let fault = locked(&FAULT).clone();
    Ok(fault.map(|fault| env.new_string(fault)).transpose()?.unwrap_or_default())
}

fn complete(_: &mut Env, _: JClass) -> Result<()> {
    catalog().is_complete = true;
    Ok(())
}

fn site<'local>(env: &mut Env<'local>, _: JClass, number: jint) -> Result<JString<'local>> {
    let text = match catalog().site(number).context("there is no such barrier")? {
        Site::OwnClass(_) => String::new(),
        Site::Class(class) => class.clone(),
        Site::Field { class, field } => format!("{class};{field}"),
    };
    Ok(env.new_string(text)?)
}

fn place(_: &mut Env, _: JClass, site: jint) -> Result<jint> {
    Ok(if let Some(Site::OwnClass(place)) = catalog().site(site) { *place } else { Place::BeforeUse } as jint)
}

fn find(env: &mut Env, _: JClass, loader: JObject, name: JString) -> Result<jint> {
    let name = name.try_to_string(env)?.replace('.', "/");
    Ok(catalog().find(env, &loader, &name).map_or(-1, |index| index as jint))
}

fn traits(_: &mut Env, _: JClass, index: jint) -> Result<jint> {
    outline(index, |outline| {
        let has_variable = outline.fields.iter().any(|field| field.initial_value.is_some());
        let traits =
            [outline.has_initializer, outline.has_default_method, outline.has_static_native, has_variable];
        Ok(traits.into_iter().enumerate().map(|(bit, is_set)| jint::from(is_set) << bit).sum())
    })
}

fn fields<'local>(
    env: &mut Env<'local>,
    _: JClass,
    index: jint,
    were_final: jboolean,
) -> Result<JObjectArray<'local, JString<'local>>> {
    let names = outline(index, |outline| {
        let chosen = outline.fields.iter().filter(|field| field.was_final || !were_final);
        Ok(chosen.map(|field| field.name.clone()).collect::<Vec<_>>())
    })?;
    strings::to_array(env, &names)
}

fn remove_final(env: &mut Env, _: JClass, interface: JClass, index: jint) -> Result<()> {
    let fields = outline(index, |outline| Ok(outline.final_fields()))?;
    ClassRecord::of(env, &interface)?.remove_final(&fields)
}

fn clear(env: &mut Env, _: JClass, class: JClass, index: jint) -> Result<()> {
    // Looking a field up would initialize the class, which takes linking it. Until then its fields are untouched.
    if !jvmti::is_initialized(env, &class)? {
        return Ok(());
    }
    outline(index, |outline| {
        if outline.variables.is_none() {
            let fields = outline
                .fields
                .iter()
                .filter_map(|it| Some((&it.name[..], &it.signature[..], it.initial_value.as_ref()?)));
            outline.variables = Some(Variables::find(env, &class, fields)?);
        }
        outline.variables.iter().try_for_each(|variables| variables.reset(env))
    })
}

fn initialize_in_vm(env: &mut Env, _: JClass, class: JClass, has_initializer: jboolean) -> Result<()> {
    statics::initialize(env, &class, has_initializer);
    Ok(())
}

fn run_initializer(env: &mut Env, _: JClass, class: JClass, index: jint) -> Result<()> {
    let initializer = match outline(index, |outline| Ok(outline.initializer))? {
        Some(known) => known,
        None => {
            let found = Initializer::find(env, &class)?;
            outline(index, |outline| Ok(*outline.initializer.insert(found)))?
        }
    };
    initializer.run(env, &class)
}

fn state_in_vm(_: &mut Env, _: JClass, is_done: jboolean) -> Result<jint> {
    let states = initialization::states()?;
    Ok(if is_done { states.done } else { states.running }.into())
}

fn address_of_state(env: &mut Env, _: JClass, class: JClass) -> Result<jlong> {
    Ok(ClassRecord::of(env, &class)?.address_of_state() as jlong)
}

fn is_being_initialized_by_another_thread(env: &mut Env, _: JClass, class: JClass) -> Result<jboolean> {
    Ok(ClassRecord::of(env, &class)?.is_being_initialized_by_another_thread(env))
}

fn hand_back_later(env: &mut Env, _: JClass, class: JClass, index: jint) -> Result<()> {
    let entry = (ClassRecord::of(env, &class)?, outline(index, |outline| Ok(outline.final_fields()))?);
    locked(&HANDED_BACK).push(entry);
    Ok(())
}

fn loaded_classes<'local>(env: &mut Env<'local>, _: JClass) -> Result<JObjectArray<'local>> {
    jvmti::loaded_classes(env)
}

fn stop(env: &mut Env, _: JClass, thread: JObject, error: JObject) -> Result<()> {
    // It fails for a thread that has ended meanwhile.
    let _ = jvmti::stop_thread(env, &thread, &error);
    Ok(())
}
