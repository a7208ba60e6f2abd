//! Calls into `sun.launcher.LauncherHelper`, the Java half of the JDK's own launcher.

use anyhow::Result;
use jni::objects::{JClass, JObject, JObjectArray, JString};
use jni::{Env, JValue, jni_sig, jni_str};
use registry::BootClass;

use os::words::Word;

pub fn class<'local>(env: &mut Env<'local>) -> Result<JClass<'local>> {
    Ok(BootClass("sun.launcher.LauncherHelper").load(env)?)
}

/// Decodes bytes from the command line as `java` does in this locale.
pub fn platform_string<'local>(env: &mut Env<'local>, bytes: &[u8]) -> Result<JObject<'local>> {
    let helper = class(env)?;
    let bytes = env.byte_array_from_slice(bytes)?;
    let string = env.call_static_method(
        &helper,
        jni_str!("makePlatformString"),
        jni_sig!("(Z[B)Ljava/lang/String;"),
        &[JValue::Bool(true), (&bytes).into()],
    )?;
    env.delete_local_ref(bytes);
    env.delete_local_ref(helper);
    Ok(string.l()?)
}

pub fn platform_strings<'local>(env: &mut Env<'local>, words: &[Word]) -> Result<JObject<'local>> {
    let array = JObjectArray::<JString>::new(env, words.len(), JString::null())?;
    for (index, word) in words.iter().enumerate() {
        let string = platform_string(env, word)?;
        let string = env.cast_local::<JString>(string)?;
        array.set_element(env, index, &string)?;
        env.delete_local_ref(string);
    }
    Ok(array.into())
}
