//! Calls into package `zygote.fork`, and the natives that it declares.

use anyhow::{Result, ensure};
use jni::objects::{JByteArray, JClass, JClassLoader, JLongArray, JObject, JObjectArray, JString};
use jni::signature::RuntimeFieldSignature;
use jni::strings::JNIString;
use jni::sys::jlong;
use jni::{Env, JValue, jni_sig, jni_str};
use jvm::class_file::{ClassFile, Method};
use jvm::jvmti;
use jvm::vm::helper;
use os::process;
use os::words::{self, Word};
use registry::{BootClass, Loader, Proc, native, with_frame};
use snapshot::heap_size;

use super::dependencies;
use crate::guest::{self, overrides};
use crate::spec::Plan;
use crate::worker;

const TEMPLATE: BootClass = BootClass("zygote.fork.Template");

const CLASS_PATH: BootClass = BootClass("zygote.fork.ClassPath");
const PROPERTY_READS: BootClass = BootClass("zygote.fork.PropertyReads");

const TABLE: &[Proc] = &[
    Proc::new(
        c"register_zygote_fork_Internals",
        c"zygote.fork.Internals",
        &[
            native! { static fn unlock(member: java.lang.reflect.AccessibleObject) },
            native! { static fn set_static(class: JClass, name: JString, signature: JString, value: JObject) },
            native! { static fn instances_of(class: JClass) -> JObject[] },
        ],
    ),
    Proc::new(
        c"register_zygote_fork_Randomness",
        c"zygote.fork.Randomness",
        &[
            native! { static fn entropy() -> jlong },
            native! { static fn instrument(classes: JObject[], originals: JObject[]) },
        ],
    ),
    Proc::new(
        c"register_zygote_fork_Lookups",
        c"zygote.fork.Lookups",
        &[native! { static fn report(path: JString) }],
    ),
    overrides::PROC,
    overrides::START_TIME_PROC,
    worker::EXIT_PROC,
    super::rehearsal::PROC,
];

pub fn define_classes(env: &mut Env) -> Result<()> {
    with_frame(env, |env| {
        natives::define_classes(env, &JClassLoader::null(), java::FORK)?;
        registry::register(env, Loader::Boot, TABLE)
    })
}

pub fn begin(env: &mut Env, plan: &Plan, class_directories: &[Word]) -> Result<()> {
    with_frame(env, |env| {
        let directories = helper::platform_strings(env, class_directories)?;
        let [stdout, stderr] = guest::terminal_encodings(&plan.spec.invocation, plan.terminals);
        let arguments = [plan.runs_code_early().into(), (&directories).into(), stdout, stderr];
        env.call_static_method(
            TEMPLATE,
            jni_str!("begin"),
            jni_sig!("(Z[Ljava/lang/String;ZZ)V"),
            &arguments,
        )?;
        Ok(())
    })
}

/// Makes the JDK believe that this is the working directory.
pub fn assume_directory(env: &mut Env, directory: &[u8]) -> Result<()> {
    with_frame(env, |env| {
        let directory = helper::platform_string(env, directory)?;
        let (class, signature) = (BootClass("zygote.fork.Directory"), jni_sig!("(Ljava/lang/String;)V"));
        env.call_static_method(class, jni_str!("assume"), signature, &[(&directory).into()])?;
        Ok(())
    })
}

/// Whether the main class can be loaded without the entries that each run adds to the class path.
pub fn can_load_main(env: &mut Env, name: &[u8]) -> Result<bool> {
    with_frame(env, |env| {
        let (name, signature) = (helper::platform_string(env, name)?, jni_sig!("(Ljava/lang/String;)Z"));
        Ok(env.call_static_method(CLASS_PATH, jni_str!("canLoadMain"), signature, &[(&name).into()])?.z()?)
    })
}

/// Loads those of the classes that are the JDK's, and the application's too if `of_application`.
pub fn load_learned(
    env: &mut Env,
    learned: &[String],
    of_application: bool,
    reopens_entries: bool,
) -> Result<()> {
    with_frame(env, |env| {
        let names = natives::strings::to_array(env, learned)?;
        let arguments = [(&names).into(), of_application.into(), reopens_entries.into()];
        env.call_static_method(
            CLASS_PATH,
            jni_str!("loadLearned"),
            jni_sig!("([Ljava/lang/String;ZZ)V"),
            &arguments,
        )?;
        Ok(())
    })
}

pub fn warm_jdk(env: &mut Env) -> Result<()> {
    env.call_static_method(BootClass("zygote.fork.JdkWarmup"), jni_str!("run"), jni_sig!("()I"), &[])?;
    env.call_static_method(TEMPLATE, jni_str!("resolveJdkClasses"), jni_sig!("()V"), &[])?;
    Ok(())
}

pub fn warm_jdk_for_large_program(env: &mut Env) -> Result<()> {
    env.call_static_method(
        BootClass("zygote.fork.JdkWarmup"),
        jni_str!("runForLargeProgram"),
        jni_sig!("()I"),
        &[],
    )?;
    Ok(())
}

/// Starts or stops recording which system properties are read.
pub fn record_property_reads(env: &mut Env, is_on: bool) -> Result<()> {
    env.call_static_method(PROPERTY_READS, jni_str!("record"), jni_sig!("(Z)V"), &[is_on.into()])?;
    Ok(())
}

/// The names recorded since the last call.
pub fn take_property_reads(env: &mut Env) -> Result<Vec<String>> {
    with_frame(env, |env| {
        let names =
            env.call_static_method(PROPERTY_READS, jni_str!("take"), jni_sig!("()[Ljava/lang/String;"), &[])?;
        let names = env.cast_local::<JObjectArray<JString>>(names.l()?)?;
        natives::strings::from_array(env, &names)
    })
}

/// Returns the files to delete when the zygote ends.
pub fn prepare_freeze(env: &mut Env) -> Result<Vec<Word>> {
    with_frame(env, |env| {
        let files = env.call_static_method(
            TEMPLATE,
            jni_str!("prepareFreeze"),
            jni_sig!("()[Ljava/lang/String;"),
            &[],
        )?;
        let files = env.cast_local::<JObjectArray<JString>>(files.l()?)?;
        (0..files.len(env)?)
            .map(|index| {
                with_frame(env, |env| {
                    let file = files.get_element(env, index)?;
                    file_name(env, &file)
                })
            })
            .collect()
    })
}

pub fn collect_garbage(env: &mut Env) -> Result<()> {
    // A heap that shrank here would make every worker collect sooner than a new VM does.
    heap_size::keeping(|| call_system_gc(env))?
}

/// Collects, and shrinks a mostly empty heap to `bytes`.
pub fn collect_garbage_and_shrink(env: &mut Env, bytes: usize) -> Result<()> {
    heap_size::shrinking_to(bytes, || call_system_gc(env))?
}

fn call_system_gc(env: &mut Env) -> Result<()> {
    env.call_static_method(BootClass("java.lang.System"), jni_str!("gc"), jni_sig!("()V"), &[])?;
    Ok(())
}

/// Runs the JDK code that most programs use once more.
pub fn exercise_jdk(env: &mut Env) -> Result<()> {
    env.call_static_method(BootClass("zygote.fork.JdkWarmup"), jni_str!("repeat"), jni_sig!("()I"), &[])?;
    Ok(())
}

/// Runs a worker's first and last steps once more.
pub fn exercise_worker(env: &mut Env) -> Result<()> {
    env.call_static_method(BootClass("zygote.fork.Worker"), jni_str!("exercise"), jni_sig!("()V"), &[])?;
    Ok(())
}

/// HotSpot's `Thread` for the calling thread, and then for each of the application's others.
pub fn thread_addresses(env: &mut Env) -> Result<Vec<usize>> {
    with_frame(env, |env| {
        let array = env.call_static_method(TEMPLATE, jni_str!("threadAddresses"), jni_sig!("()[J"), &[])?;
        let array = env.cast_local::<JLongArray>(array.l()?)?;
        let mut addresses = vec![0; array.len(env)?];
        array.get_region(env, 0, &mut addresses)?;
        ensure!(
            addresses.first().is_some_and(|&own| own != 0),
            "this VM does not link threads as HotSpot does"
        );
        Ok(addresses.into_iter().filter(|&address| address != 0).map(|address| address as usize).collect())
    })
}

/// The bytes that the JDK passes to the kernel for a path.
fn file_name(env: &mut Env, path: &JString) -> Result<Word> {
    let bytes = env.call_static_method(
        TEMPLATE,
        jni_str!("fileName"),
        jni_sig!("(Ljava/lang/String;)[B"),
        &[path.into()],
    )?;
    let bytes = env.cast_local::<JByteArray>(bytes.l()?)?;
    Ok(env.convert_byte_array(bytes)?)
}

fn unlock(env: &mut Env, _: JClass, member: JObject) -> Result<()> {
    Ok(env.set_field(&member, jni_str!("override"), jni_sig!("Z"), JValue::Bool(true))?)
}

fn set_static(
    env: &mut Env,
    _: JClass,
    class: JClass,
    name: JString,
    signature: JString,
    value: JObject,
) -> Result<()> {
    let name = JNIString::new(name.try_to_string(env)?);
    let signature = RuntimeFieldSignature::from_str(signature.try_to_string(env)?)?;
    Ok(env.set_static_field(&class, name, signature.field_signature(), (&value).into())?)
}

fn instances_of<'local>(
    env: &mut Env<'local>,
    _: JClass<'local>,
    class: JClass<'local>,
) -> Result<JObjectArray<'local>> {
    jvmti::instances_of(env, &class)
}

fn entropy(_: &mut Env, _: JClass) -> Result<jlong> {
    Ok(process::entropy()?)
}

fn report(env: &mut Env, _: JClass, path: JString) -> Result<()> {
    dependencies::report_lookup(words::path(&file_name(env, &path)?));
    Ok(())
}

fn instrument(env: &mut Env, _: JClass, classes: JObjectArray, originals: JObjectArray) -> Result<()> {
    let count = classes.len(env)?;
    env.ensure_local_capacity(4 * count)?;
    let mut definitions = Vec::new();
    for index in 0..count {
        let original = originals.get_element(env, index)?;
        let original = env.cast_local::<JByteArray>(original)?;
        let original = env.convert_byte_array(original)?;
        let class = ClassFile::parse(&original)?;
        let patched =
            class.with_final_calls("zygote/fork/Seeding", |method| seeding_event(&class.name, method))?;
        definitions.push((classes.get_element(env, index)?, patched));
    }
    jvmti::redefine(env, &definitions)
}

/// The method of `zygote.fork.Seeding` that is to follow this one.
fn seeding_event(class: &str, method: &Method) -> Option<&'static str> {
    match (class, &method.name[..], &method.signature[..]) {
        ("sun/security/provider/SecureRandom", "engineSetSeed", _) => Some("supplemented"),
        ("sun/security/provider/SecureRandom", "engineNextBytes", _) => Some("drawn"),
        ("sun/security/provider/SecureRandom", ..) => None,
        (_, "<init>", "()V") => Some("constructed"),
        (_, "setSeed", _) => Some("replaced"),
        _ => None,
    }
}
