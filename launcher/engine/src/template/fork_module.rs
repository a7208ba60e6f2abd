//! Puts the engine's Java half into the VM, in a module of its own.
//!
//! The module exports nothing. So its packages can call each other, while an application can neither call them nor
//! reflect on them, and gains no access that `java` would deny it.

use std::collections::BTreeSet;

use anyhow::Result;
use jni::Env;
use jni::objects::{JClass, JClassLoader, JObject};
use registry::{BootClass, Loader, Proc, native, with_frame};

use super::{checkpoint, dependencies, early_loading, rehearsal};
use crate::guest::java::{call, call_static};
use crate::guest::{held_jars, internals, overrides, randomness, reset};
use crate::worker;

const NAME: &str = "zygote.fork";
const MODULES: BootClass = BootClass("jdk.internal.module.Modules");

const NATIVES: &[Proc] = &[
    internals::PROC,
    randomness::PROC,
    dependencies::PROC,
    early_loading::PROC,
    overrides::PROC,
    overrides::START_TIME_PROC,
    worker::EXIT_PROC,
    rehearsal::PROC,
    held_jars::PROC,
    reset::PROC,
];

const BINDER: &[Proc] = &[Proc::new(
    c"register_zygote_boot_Binder",
    c"zygote.boot.Binder",
    &[native! { static fn bind_natives() }],
)];

pub fn define(env: &mut Env) -> Result<()> {
    with_frame(env, define_module)?;
    with_frame(env, |env| {
        for classes in [java::BARRIER, java::FORK, java::BOOT] {
            natives::define_classes(env, &JClassLoader::null(), classes)?;
        }
        registry::register(env, Loader::Boot, BINDER)?;
        call_static!(env, BootClass("zygote.boot.Binder"), "bind", "()V")?;
        Ok(())
    })
}

fn bind_natives(env: &mut Env, _: JClass) -> Result<()> {
    registry::register(env, Loader::Boot, NATIVES)?;
    registry::register(env, Loader::Boot, checkpoint::TABLE)
}

fn define_module(env: &mut Env) -> Result<()> {
    let (descriptor, null) = (describe(env)?, JObject::null());
    let module = call_static!(
        env,
        MODULES,
        "defineModule",
        "(Ljava/lang/ClassLoader;Ljava/lang/module/ModuleDescriptor;Ljava/net/URI;)Ljava/lang/Module;",
        &null,
        &descriptor,
        &null
    )?
    .l()?;
    let in_base = MODULES.load(env)?;
    let base = call!(env, &in_base, "getModule", "()Ljava/lang/Module;")?.l()?;
    call_static!(env, MODULES, "addReads", "(Ljava/lang/Module;Ljava/lang/Module;)V", &module, &base)?;
    let package = env.new_string("jdk.internal.misc")?;
    call_static!(
        env,
        MODULES,
        "addExports",
        "(Ljava/lang/Module;Ljava/lang/String;Ljava/lang/Module;)V",
        &base,
        &package,
        &module
    )?;
    // Packages `zygote` and `javax.crac` are in an unnamed module.
    call_static!(env, MODULES, "addReadsAllUnnamed", "(Ljava/lang/Module;)V", &module)?;
    Ok(())
}

fn describe<'local>(env: &mut Env<'local>) -> Result<JObject<'local>> {
    let packages =
        java::FORK.iter().filter_map(|class| Some(class.name.rsplit_once('/')?.0.replace('/', ".")));
    let packages = natives::strings::to_array(env, &Vec::from_iter(BTreeSet::from_iter(packages)))?;
    let set = BootClass("java.util.Set");
    let packages = call_static!(env, set, "of", "([Ljava/lang/Object;)Ljava/util/Set;", &packages)?.l()?;
    let (class, name) = (BootClass("java.lang.module.ModuleDescriptor"), env.new_string(NAME)?);
    let builder = call_static!(
        env,
        class,
        "newModule",
        "(Ljava/lang/String;)Ljava/lang/module/ModuleDescriptor$Builder;",
        &name
    )?
    .l()?;
    call!(
        env,
        &builder,
        "packages",
        "(Ljava/util/Set;)Ljava/lang/module/ModuleDescriptor$Builder;",
        &packages
    )?;
    Ok(call!(env, &builder, "build", "()Ljava/lang/module/ModuleDescriptor;")?.l()?)
}
