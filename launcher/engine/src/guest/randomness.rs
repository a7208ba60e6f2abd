//! The natives with which each worker gets randomness of its own.

use anyhow::Result;
use jni::Env;
use jni::objects::{JByteArray, JClass, JObjectArray};
use jni::sys::jlong;
use jvm::class_file::{ClassFile, Member};
use jvm::jvmti;
use registry::{Proc, native};

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_repair_Randomness",
    c"zygote.fork.repair.Randomness",
    &[
        native! { static fn entropy() -> jlong },
        native! { static fn instrument(classes: JObject[], originals: JObject[]) },
    ],
);

fn entropy(_: &mut Env, _: JClass) -> Result<jlong> {
    Ok(os::process::entropy()?)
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
        let patched = class
            .with_final_calls("zygote/fork/repair/Seeding", |method| seeding_event(&class.name, method))?;
        definitions.push((classes.get_element(env, index)?, patched));
    }
    jvmti::redefine(env, &definitions)
}

/// The method of `Seeding` that is to be called at the end of this one.
fn seeding_event(class: &str, method: &Member) -> Option<&'static str> {
    match (class, &method.name[..], &method.signature[..]) {
        ("sun/security/provider/SecureRandom", "engineSetSeed", _) => Some("supplemented"),
        ("sun/security/provider/SecureRandom", "engineNextBytes", _) => Some("drawn"),
        ("sun/security/provider/SecureRandom", ..) => None,
        (_, "<init>", "()V") => Some("constructed"),
        (_, "setSeed", _) => Some("replaced"),
        _ => None,
    }
}
