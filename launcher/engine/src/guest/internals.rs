//! The natives of `zygote.fork.Internals`, which reach what reflection cannot.

use anyhow::Result;
use jni::objects::{JClass, JObject, JObjectArray};
use jni::{Env, JValue, jni_sig, jni_str};
use jvm::jvmti;
use registry::{Proc, native};

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_Internals",
    c"zygote.fork.Internals",
    &[
        native! { static fn unlock(member: java.lang.reflect.AccessibleObject) },
        native! { static fn instances_of(class: JClass) -> JObject[] },
    ],
);

/// Does what `setAccessible` would if the member's package were open.
fn unlock(env: &mut Env, _: JClass, member: JObject) -> Result<()> {
    Ok(env.set_field(&member, jni_str!("override"), jni_sig!("Z"), JValue::Bool(true))?)
}

fn instances_of<'local>(env: &mut Env<'local>, _: JClass, class: JClass) -> Result<JObjectArray<'local>> {
    jvmti::instances_of(env, &class)
}
