//! `zygote.NativeThreads`.

use anyhow::{Result, ensure};
use jni::objects::{JClass, JObject, JObjectArray, JString};
use jni::sys::jboolean;
use jni::{Env, jni_sig, jni_str};
use registry::exception::Throw;
use registry::threads::{self, Kind};
use registry::{Proc, native};

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_NativeThreads",
    c"zygote.NativeThreads",
    &[
        native! { static fn start(name: JString, daemon: jboolean, task: java.lang.Runnable) },
        native! { static fn list() -> JString[] },
    ],
);

fn start(env: &mut Env, _: JClass, name: JString, daemon: jboolean, task: JObject) -> Result<()> {
    ensure!(!task.is_null(), Throw::new("java.lang.NullPointerException", "task"));
    let task = env.new_global_ref(task)?;
    threads::spawn(&name.try_to_string(env)?, if daemon { Kind::Daemon } else { Kind::User }, move |env| {
        env.call_method(&task, jni_str!("run"), jni_sig!("()V"), &[])?;
        Ok(())
    })
}

fn list<'local>(env: &mut Env<'local>, _: JClass<'local>) -> Result<JObjectArray<'local, JString<'local>>> {
    crate::strings::to_array(env, &threads::attached())
}
