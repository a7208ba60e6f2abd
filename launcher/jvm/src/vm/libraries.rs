//! Loads `--natives` libraries.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use jni::objects::{JClass, JClassLoader, JObject, JObjectArray, JString};
use jni::{Env, jni_sig, jni_str};
use libloading::os::unix::{RTLD_LAZY, RTLD_LOCAL};
use registry::exception::explain;
use registry::{BootClass, Loader, Proc, plugin, with_frame};

use super::helper;
use crate::Invocation;
use os::words;

/// A native library, which stays loaded for good.
pub struct Library {
    pub path: PathBuf,
    /// Empty unless it is a plug-in.
    pub table: &'static [Proc],
    handle: ManuallyDrop<libloading::os::unix::Library>,
}

impl Library {
    /// Needs libjvm to be loaded, since JNI libraries may link against it.
    pub fn open(path: &Path) -> Result<Self> {
        let path = path.canonicalize()?;
        // SAFETY: the user named this library, so its initializers are trusted.
        let handle = unsafe { libloading::os::unix::Library::open(Some(&path), RTLD_LAZY | RTLD_LOCAL) };
        let handle = ManuallyDrop::new(handle.map_err(|error| anyhow!(super::create::cause_of(&error)))?);
        // SAFETY: the ABI reserves this symbol for an `Entry`, and the library is never unloaded.
        let table =
            unsafe { handle.get(plugin::ENTRY_SYMBOL).map_or(Ok(&[][..]), |entry| plugin::open(*entry))? };
        Ok(Self { path, table, handle })
    }

    pub fn exports(&self, symbol: &str) -> bool {
        // SAFETY: the address is not used.
        unsafe { self.handle.get::<*const c_void>(symbol) }.is_ok()
    }
}

pub fn named(path: &Path) -> String {
    format!("--natives {}", path.display())
}

pub fn load_all(env: &mut Env, invocation: &Invocation) -> Result<()> {
    if invocation.natives.is_empty() {
        return Ok(());
    }
    let loader = JClassLoader::get_system_class_loader(env)?;
    natives::define_classes(env, &loader, java::LOADER)?;
    let anchor = Loader::System.load(env, "zygote.loader.Anchor")?;
    if invocation.jdk.version >= 24 {
        allow_native_access(env, invocation)?;
    }
    invocation.natives.iter().try_for_each(|path| {
        let loaded = with_frame(env, |env| load(env, &anchor, path, invocation.jdk.version));
        explain(env, loaded).with_context(|| named(path))
    })
}

fn load(env: &mut Env, anchor: &JClass, path: &Path, jdk_version: u32) -> Result<()> {
    let library = Library::open(path)?;
    if let Some(directory) = library.path.parent() {
        // The JDK's list is private. Where a JDK keeps it elsewhere, only `java.library.path` is searched.
        if add_to_search_path(env, directory, jdk_version).is_err() {
            env.exception_clear();
        }
    }
    registry::register(env, Loader::System, library.table)?;
    // This runs `JNI_OnLoad`, and lets the VM find `Java_...` symbols for the application's classes.
    let path = helper::platform_string(env, words::of(&library.path))?;
    let runtime = env.call_static_method(
        BootClass("java.lang.Runtime"),
        jni_str!("getRuntime"),
        jni_sig!("()Ljava/lang/Runtime;"),
        &[],
    )?;
    env.call_method(
        runtime.l()?,
        jni_str!("load0"),
        jni_sig!("(Ljava/lang/Class;Ljava/lang/String;)V"),
        &[anchor.into(), (&path).into()],
    )?;
    Ok(())
}

/// Makes `System.loadLibrary` search `directory` last, so that a class can ask for a library that
/// `--natives` has loaded. The property `java.library.path` keeps its value.
fn add_to_search_path(env: &mut Env, directory: &Path, jdk_version: u32) -> Result<()> {
    let (class, field) = match jdk_version {
        ..15 => (BootClass("java.lang.ClassLoader"), jni_str!("usr_paths")),
        _ => (BootClass("jdk.internal.loader.NativeLibraries$LibraryPaths"), jni_str!("USER_PATHS")),
    };
    let signature = jni_sig!("[Ljava/lang/String;");
    let searched = env.get_static_field(class, field, &signature)?.l()?;
    let searched = env.cast_local::<JObjectArray<JString>>(searched)?;
    let (count, directory) = (searched.len(env)?, helper::platform_string(env, words::of(directory))?);
    let directory = env.cast_local::<JString>(directory)?;
    let extended = JObjectArray::<JString>::new(env, count + 1, directory)?;
    for index in 0..count {
        let entry = searched.get_element(env, index)?;
        extended.set_element(env, index, &entry)?;
        env.delete_local_ref(entry);
    }
    let class = class.load(env)?;
    // SAFETY: the field is looked up as a `String[]`, and the value is one. The checked call rejects arrays.
    Ok(unsafe { env.set_static_field_unchecked(&class, (&class, field, &signature), (&extended).into()) }?)
}

/// Naming a library is the consent that `--enable-native-access` would give: for the class path and
/// for the main module.
fn allow_native_access(env: &mut Env, invocation: &Invocation) -> Result<()> {
    let module = BootClass("java.lang.Module");
    let name = match invocation.jdk.version {
        ..27 => jni_str!("implAddEnableNativeAccessToAllUnnamed"),
        _ => jni_str!("addEnableNativeAccessToAllUnnamed"),
    };
    env.call_static_method(module, name, jni_sig!("()V"), &[])?;
    let Some(name) = invocation.java.last(b"-Djdk.module.main=") else { return Ok(()) };
    let name = helper::platform_string(env, name)?;
    let layer = env.call_static_method(
        BootClass("java.lang.ModuleLayer"),
        jni_str!("boot"),
        jni_sig!("()Ljava/lang/ModuleLayer;"),
        &[],
    )?;
    let main: JObject = env
        .call_method(
            layer.l()?,
            jni_str!("findModule"),
            jni_sig!("(Ljava/lang/String;)Ljava/util/Optional;"),
            &[(&name).into()],
        )?
        .l()?;
    let main = env.call_method(main, jni_str!("get"), jni_sig!("()Ljava/lang/Object;"), &[])?.l()?;
    env.call_method(main, jni_str!("implAddEnableNativeAccess"), jni_sig!("()Ljava/lang/Module;"), &[])?;
    Ok(())
}
