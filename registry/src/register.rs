//! Runs a table of procs.

use anyhow::{Context, Result, bail};
use jni::Env;
use jni::objects::{JClass, JClassLoader};
use jni::refs::IntoAuto;
use jni::strings::JNIString;

use crate::{BootClass, Proc, boot, diagnosis, exception, with_frame};

/// Where to look for a class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loader {
    /// The boot loader. The class is not initialized.
    Boot,
    /// The system loader. The class is not initialized, so its initializer can call its natives.
    System,
    /// Wherever `FindClass` looks, which is the right place inside `JNI_OnLoad`. It initializes the class.
    Caller,
}

impl Loader {
    /// Loads a class by its binary name. On failure the exception is left pending.
    pub fn load<'local>(self, env: &mut Env<'local>, name: &str) -> Result<JClass<'local>> {
        Ok(match self {
            Self::Boot => BootClass(name).load(env)?,
            Self::System => {
                let loader = JClassLoader::get_system_class_loader(env)?.auto();
                boot::load_from(env, &loader, name)?
            }
            Self::Caller => env.find_class(JNIString::new(name.replace('.', "/")))?,
        })
    }
}

/// Runs the procs in order, each in a local frame of its own, and stops at the first that fails.
pub fn register(env: &mut Env, loader: Loader, table: &[Proc]) -> Result<()> {
    boot::resolve_jni_types(env);
    table.iter().try_for_each(|proc| {
        with_frame(env, |env| run(env, loader, proc)).with_context(|| format!("{} failed", proc.name()))
    })
}

/// Unbinds every native of the table's classes. They can be registered again.
pub fn unregister(env: &mut Env, loader: Loader, table: &[Proc]) -> Result<()> {
    table.iter().try_for_each(|proc| {
        with_frame(env, |env| {
            let class = load(env, loader, proc)?;
            Ok(env.unregister_native_methods(&class)?)
        })
    })
}

fn load<'local>(env: &mut Env<'local>, loader: Loader, proc: &Proc) -> Result<JClass<'local>> {
    let name = proc.class();
    let class = loader.load(env, &name);
    exception::explain(env, class).with_context(|| format!("cannot load class {name}"))
}

fn run(env: &mut Env, loader: Loader, proc: &Proc) -> Result<()> {
    let class = load(env, loader, proc)?;
    for native in proc.natives() {
        if !native.bind(env, &class) {
            let cause = exception::take(env).unwrap_or_else(|| "the VM gave no reason".into());
            bail!(
                "cannot bind {}.{}{} ({}): {cause}; {}",
                proc.class(),
                native.name(),
                native.signature(),
                native.location(),
                diagnosis::declared_natives(env, &class, &native.name()),
            );
        }
    }
    proc.run_setup(env, &class);
    match exception::take(env) {
        Some(cause) => bail!("cannot set up {}: {cause}", proc.class()),
        None => Ok(()),
    }
}
