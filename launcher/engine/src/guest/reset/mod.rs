//! Lets a warm template forget what a rehearsal did to the program's classes, and keep their compiled code.
//!
//! Each class is [rewritten](rewrite) as it is loaded. After each rehearsed run its static fields are cleared, and
//! the next run initializes it again when it first uses it, as a new JVM would. A worker is just such a run.
//! The Java half is the package `zygote.fork.reset`.

mod catalog;
mod jdk_hooks;
mod rewrite;

use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use catalog::{Catalog, Outline, Site};
use jni::Env;
use jni::objects::{JByteArray, JClass, JObject, JObjectArray, JString};
use jni::sys::{jboolean, jint};
use jvm::class_file::ClassFile;
use jvm::jvmti;
use jvm::statics::{Initializer, Variables};
use natives::strings;
use os::failure::{self, CANNOT_FORK};
use registry::{Proc, native};

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_reset_Catalog",
    c"zygote.fork.reset.Catalog",
    &[
        native! { static fn start(kept_packages: JString[]) },
        native! { static fn complete() -> JString },
        native! { static fn add_hooks(class: JClass, original: jbyte[]) },
        native! { static fn site(number: jint) -> JString },
        native! { static fn find(loader: JObject, name: JString) -> jint },
        native! { static fn traits(outline: jint) -> jint },
        native! { static fn fields(outline: jint, were_final: jboolean) -> JString[] },
        native! { static fn remove_final(interface: JClass) },
        native! { static fn clear(class: JClass, outline: jint) },
        native! { static fn initialize_in_vm(class: JClass, outline: jint) },
        native! { static fn run_initializer(class: JClass, outline: jint) },
        native! { static fn loaded_classes() -> JObject[] },
        native! { static fn stop(thread: JObject, error: JObject) },
    ],
);

/// The first rehearsed class that could not be rewritten, and why.
static FAULT: Mutex<Option<String>> = Mutex::new(None);

/// No Java code may run while this is held, since it could load a class.
fn catalog() -> MutexGuard<'static, Catalog> {
    static CATALOG: LazyLock<Mutex<Catalog>> = LazyLock::new(Mutex::default);
    CATALOG.lock().unwrap_or_else(PoisonError::into_inner)
}

fn outline<T>(index: jint, read: impl FnOnce(&mut Outline) -> Result<T>) -> Result<T> {
    read(catalog().outlines.get_mut(usize::try_from(index)?).context("there is no such outline")?)
}

fn start(env: &mut Env, _: JClass, kept_packages: JObjectArray<JString>) -> Result<()> {
    let kept_packages = strings::from_array(env, &kept_packages)?;
    catalog().kept_packages = kept_packages.iter().map(|package| package.replace('.', "/")).collect();
    jvmti::watch_loading(env, before_parsing)
}

fn before_parsing(env: &mut Env, loader: &JObject, bytes: &[u8]) -> Option<Vec<u8>> {
    // The VM rejects a damaged file by itself.
    let (class, mut catalog) = (ClassFile::parse(bytes).ok()?, catalog());
    let is_reset = !catalog.is_complete && !catalog.is_kept(&class.name);
    let rewritten = rewrite::rewrite(&class, is_reset, &mut catalog).and_then(|rewritten| {
        if is_reset {
            catalog.add_class(env, loader, &class)?;
        }
        Ok(rewritten)
    });
    rewritten.unwrap_or_else(|error| {
        let fault = format!("the class {} cannot be used warm: {error}", class.name.replace('/', "."));
        if !catalog.is_complete {
            FAULT.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(fault);
        } else if has_sound_code(&class) {
            // Without its barriers it could see the fields of other classes empty.
            failure::note(
                "launcher: %s; run this command with --fork instead of --warm",
                &[fault.as_bytes()],
            );
            os::process::exit_now(CANNOT_FORK);
        }
        None
    })
}

/// The VM's verifier rejects any other class by itself, in the words that `java` has for that.
fn has_sound_code(class: &ClassFile) -> bool {
    class
        .methods
        .iter()
        .filter(|method| method.has_content())
        .all(|method| class.instructions(method).is_ok())
}

fn complete<'local>(env: &mut Env<'local>, _: JClass) -> Result<JString<'local>> {
    catalog().is_complete = true;
    let fault = FAULT.lock().unwrap_or_else(PoisonError::into_inner).take();
    Ok(fault.map(|fault| env.new_string(fault)).transpose()?.unwrap_or_default())
}

fn add_hooks(env: &mut Env, _: JClass, class: JClass, original: JByteArray) -> Result<()> {
    let patched = jdk_hooks::add_to(&env.convert_byte_array(original)?)?;
    jvmti::redefine(env, &[(class.into(), patched)])
}

fn site<'local>(env: &mut Env<'local>, _: JClass, number: jint) -> Result<JString<'local>> {
    let text = match catalog().site(number).context("there is no such barrier")? {
        Site::OwnClass => String::new(),
        Site::Class(class) => class.clone(),
        Site::Field { class, field } => format!("{class};{field}"),
    };
    Ok(env.new_string(text)?)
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

fn remove_final(env: &mut Env, _: JClass, interface: JClass) -> Result<()> {
    snapshot::interface_fields::remove_final(env, &interface)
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

fn initialize_in_vm(env: &mut Env, _: JClass, class: JClass, index: jint) -> Result<()> {
    let initializer = Initializer::find(env, &class)?;
    outline(index, |outline| {
        outline.initializer = Some(initializer);
        Ok(())
    })
}

fn run_initializer(env: &mut Env, _: JClass, class: JClass, index: jint) -> Result<()> {
    outline(index, |outline| outline.initializer.context("the VM has not initialized the class"))?
        .run(env, &class)
}

fn loaded_classes<'local>(env: &mut Env<'local>, _: JClass) -> Result<JObjectArray<'local>> {
    jvmti::loaded_classes(env)
}

fn stop(env: &mut Env, _: JClass, thread: JObject, error: JObject) -> Result<()> {
    // It fails for a thread that has ended meanwhile.
    let _ = jvmti::stop_thread(env, &thread, &error);
    Ok(())
}
