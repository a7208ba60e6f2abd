//! Tells what a class really declares when a native does not bind.

use anyhow::Result;
use jni::objects::{JClass, JObject, JObjectArray};
use jni::{Env, jni_sig, jni_str};

use crate::exception::{self, string_from};
use crate::{BootClass, with_frame};

/// Lists the natives called `wanted`, or all of them if there is none of that name.
pub(crate) fn declared_natives(env: &mut Env, class: &JClass, wanted: &str) -> String {
    let natives = with_frame(env, |env| natives_of(env, class));
    let mut natives = match exception::explain(env, natives) {
        Ok(natives) if natives.is_empty() => return "the class declares no native method".into(),
        Ok(natives) => natives,
        Err(error) => return format!("its methods cannot be listed: {error:#}"),
    };
    if natives.iter().any(|(name, _)| name == wanted) {
        natives.retain(|(name, _)| name == wanted);
    }
    let mut natives: Vec<String> = natives.into_iter().map(|(name, signature)| name + &signature).collect();
    natives.sort();
    format!("the class declares {}", natives.join(", "))
}

fn natives_of(env: &mut Env, class: &JClass) -> Result<Vec<(String, String)>> {
    let methods = env.call_method(
        class,
        jni_str!("getDeclaredMethods"),
        jni_sig!("()[Ljava/lang/reflect/Method;"),
        &[],
    )?;
    let methods = env.cast_local::<JObjectArray>(methods.l()?)?;
    let mut natives = Vec::new();
    for index in 0..methods.len(env)? {
        natives.extend(with_frame(env, |env| {
            let method = methods.get_element(env, index)?;
            describe_if_native(env, &method)
        })?);
    }
    Ok(natives)
}

fn describe_if_native(env: &mut Env, method: &JObject) -> Result<Option<(String, String)>> {
    const NATIVE: i32 = 0x100;
    if env.call_method(method, jni_str!("getModifiers"), jni_sig!("()I"), &[])?.i()? & NATIVE == 0 {
        return Ok(None);
    }
    let result =
        env.call_method(method, jni_str!("getReturnType"), jni_sig!("()Ljava/lang/Class;"), &[])?.l()?;
    let parameters =
        env.call_method(method, jni_str!("getParameterTypes"), jni_sig!("()[Ljava/lang/Class;"), &[])?.l()?;
    let method_type = env.call_static_method(
        BootClass("java.lang.invoke.MethodType"),
        jni_str!("methodType"),
        jni_sig!("(Ljava/lang/Class;[Ljava/lang/Class;)Ljava/lang/invoke/MethodType;"),
        &[(&result).into(), (&parameters).into()],
    )?;
    let signature = string_from(env, &method_type.l()?, jni_str!("toMethodDescriptorString"))?;
    Ok(Some((string_from(env, method, jni_str!("getName"))?, signature)))
}
