//! Calls from the engine into its Java half, the packages below `zygote.fork`.

use anyhow::Result;
use jni::objects::{JByteArray, JObject, JObjectArray, JString};
use jni::{Env, JValueOwned};
use os::words::Word;
use registry::BootClass;

/// Calls a static method. On failure any exception is left pending.
macro_rules! call_static {
    ($env:expr, $class:expr, $name:tt, $signature:tt $(, $argument:expr)* $(,)?) => {
        $env.call_static_method($class, jni::jni_str!($name), jni::jni_sig!($signature), &[$($argument.into()),*])
    };
}

/// As [`call_static`], for a method of an object.
macro_rules! call {
    ($env:expr, $object:expr, $name:tt, $signature:tt $(, $argument:expr)* $(,)?) => {
        $env.call_method($object, jni::jni_str!($name), jni::jni_sig!($signature), &[$($argument.into()),*])
    };
}

pub(crate) use {call, call_static};

/// The result of a method that returns `String[]`.
pub fn strings(env: &mut Env, result: JValueOwned) -> Result<Vec<String>> {
    let array = env.cast_local::<JObjectArray<JString>>(result.l()?)?;
    natives::strings::from_array(env, &array)
}

/// The result of a method that returns a `String` or null.
pub fn optional_string(env: &mut Env, result: JValueOwned) -> Result<Option<String>> {
    let text = env.cast_local::<JString>(result.l()?)?;
    Ok((!text.is_null()).then(|| text.try_to_string(env)).transpose()?)
}

/// The bytes that the JDK passes to the kernel for a path.
pub fn file_name(env: &mut Env, path: &JObject) -> Result<Word> {
    let class = BootClass("zygote.fork.NativeText");
    let bytes = call_static!(env, class, "encode", "(Ljava/lang/String;)[B", path)?.l()?;
    let bytes = env.cast_local::<JByteArray>(bytes)?;
    Ok(env.convert_byte_array(bytes)?)
}
