//! Lets a new class loader answer with the classes of an equal one that was rehearsed.

use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result};
use jni::objects::{JClass, JObject, JString};
use jni::refs::Global;
use jni::{Env, jni_sig, jni_str};
use jvm::static_method::StaticMethod;
use registry::{BootClass, Loader, Proc, native};

use super::overrides::originals;
use crate::wire::warm::UsedLoader;

const TABLE: &[Proc] = &[Proc::new(
    c"override_java_lang_ClassLoader",
    c"java.lang.ClassLoader",
    &[native! { fn find_loaded_class0(name: JString) -> JClass }],
)];

struct Twins {
    url_class_loader: Global<JClass<'static>>,
    find: StaticMethod,
}

static TWINS: OnceLock<Twins> = OnceLock::new();

static COLD_LOADERS: Mutex<Vec<i32>> = Mutex::new(Vec::new());
static LOADERS: Mutex<Vec<UsedLoader>> = Mutex::new(Vec::new());

pub fn note_cold_loader(hash: i32) {
    COLD_LOADERS.lock().iter_mut().for_each(|all| all.push(hash));
}

pub fn take_cold_loaders() -> Vec<i32> {
    COLD_LOADERS.lock().map(|mut all| std::mem::take(&mut *all)).unwrap_or_default()
}

pub fn note_loader(entry: UsedLoader) {
    /// A program may create loaders without end, and their list has to fit into one message.
    const MOST_LISTED: usize = 200;
    if let Some(mut all) = LOADERS.lock().ok().filter(|all| all.len() < MOST_LISTED && !all.contains(&entry))
    {
        all.push(entry);
    }
}

pub fn take_loaders() -> Vec<UsedLoader> {
    LOADERS.lock().map(|mut all| std::mem::take(&mut *all)).unwrap_or_default()
}

pub fn install(env: &mut Env) -> Result<()> {
    let signature = jni_sig!("(Ljava/net/URLClassLoader;Ljava/lang/String;)Ljava/lang/Class;");
    let find =
        StaticMethod::find(env, BootClass("zygote.fork.rehearsal.Twins"), jni_str!("find"), signature)?;
    let url_class_loader = BootClass("java.net.URLClassLoader").load(env)?;
    let url_class_loader = env.new_global_ref(url_class_loader)?;
    TWINS.get_or_init(|| Twins { url_class_loader, find });
    registry::register(env, Loader::Boot, TABLE)
}

fn find_loaded_class0<'local>(
    env: &mut Env<'local>,
    loader: JObject<'local>,
    name: JString<'local>,
) -> Result<JClass<'local>> {
    let own = originals()?.find_loaded_class(env, &loader, &name);
    let twins = TWINS.get().context("twin loaders were not installed")?;
    if !own.is_null()
        || name.is_null()
        || env.exception_check()
        || !env.is_instance_of(&loader, &twins.url_class_loader)?
    {
        return Ok(own);
    }
    let found = twins.find.call(env, &[(&loader).into(), (&name).into()])?.l()?;
    Ok(env.cast_local::<JClass>(found)?)
}
