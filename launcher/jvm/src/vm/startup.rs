//! The steps between a new VM and `main`.

use anyhow::{Context, Result};
use jni::objects::JClassLoader;
use jni::{Env, JValue, jni_sig, jni_str};
use registry::exception::{self, explain};
use registry::{BootClass, Loader, threads, with_frame};

use super::libraries;
use crate::Invocation;
use crate::options::Mode;
use crate::{jar, lists};
use os::words::Word;

/// A class to initialize, and the line that asks for it.
pub struct Preload {
    class: String,
    place: String,
}

/// Finds the mistakes that need no VM, and returns the classes to preload.
pub fn read_inputs(invocation: &Invocation) -> Result<Vec<Preload>> {
    if let Some(jar) = invocation.java.target.as_ref().filter(|target| target.mode == Mode::Jar) {
        jar::check_runnable(&jar.name)?;
    }
    let mut classes = Vec::new();
    for file in &invocation.preload {
        let lines = lists::preload_classes(file)?.into_iter();
        classes.extend(
            lines.map(|line| Preload {
                class: line.entry,
                place: format!("{}:{}", file.display(), line.number),
            }),
        );
    }
    Ok(classes)
}

pub fn vm_options(invocation: &Invocation, extra: &[Word], arguments: &[Word]) -> Vec<Word> {
    let mut options = [&invocation.java.vm, extra].concat();
    options.extend(
        invocation.java.command(arguments).map(|command| [&b"-Dsun.java.command="[..], &command].concat()),
    );
    options.push("-Dsun.java.launcher=SUN_STANDARD".into());
    options
}

/// Runs the hooks and every table.
pub fn register(env: &mut Env, invocation: &Invocation) -> Result<()> {
    registry::resolve_jni_types(env);
    with_frame(env, |env| {
        let created = (invocation.hooks.on_vm_created)(env);
        explain(env, created).context("the VM-created hook failed")?;
        threads::install_hook(invocation.hooks.create_thread);
        natives::define_classes(env, &JClassLoader::null(), java::API)?;
        registry::register(env, Loader::Boot, natives::TABLE)?;
        registry::register(env, Loader::System, invocation.hooks.table)?;
        libraries::load_all(env, invocation)
    })
}

/// Initializes the classes, and then ends start-up.
pub fn preload(
    env: &mut Env,
    classes: &[Preload],
    mut starting: impl FnMut(String),
    mut warn: impl FnMut(String),
) -> Result<()> {
    for Preload { class, place } in classes {
        starting(format!("{place}: preloading {class}"));
        let found = with_frame(env, |env| initialize(env, class));
        if !explain(env, found).with_context(|| format!("{place}: cannot preload {class}"))? {
            warn(format!("launcher: warning: {place}: class {class} not found"));
        }
    }
    let finished = natives::runtime_init::finish_init(env);
    explain(env, finished).context("a finish-init callback failed")
}

/// False if there is no such class.
fn initialize(env: &mut Env, name: &str) -> Result<bool> {
    let class = match Loader::System.load(env, name) {
        Ok(class) => class,
        Err(error) => {
            let cause = exception::take(env).ok_or(error)?;
            return if cause.starts_with("java.lang.ClassNotFoundException") {
                Ok(false)
            } else {
                Err(anyhow::anyhow!(cause))
            };
        }
    };
    let loader = class.get_class_loader(env)?;
    let name = env.new_string(name)?;
    env.call_static_method(
        BootClass("java.lang.Class"),
        jni_str!("forName"),
        jni_sig!("(Ljava/lang/String;ZLjava/lang/ClassLoader;)Ljava/lang/Class;"),
        &[(&name).into(), JValue::Bool(true), (&loader).into()],
    )?;
    Ok(true)
}
