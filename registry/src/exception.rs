//! Turns Rust errors into Java exceptions, and pending Java exceptions into Rust errors.

use std::any::Any;
use std::fmt;

use anyhow::{Result, anyhow};
use jni::errors::ErrorPolicy;
use jni::objects::{JObject, JString};
use jni::refs::IntoAuto;
use jni::strings::{JNIStr, JNIString};
use jni::{Env, jni_sig, jni_str};

use crate::with_frame;

/// An error that a native throws as a chosen Java class. Any other becomes a `RuntimeException`.
#[derive(Debug)]
pub struct Throw {
    class: &'static str,
    message: String,
}

impl Throw {
    /// `class` is a throwable with a `String` constructor, such as `java.io.IOException`.
    pub fn new(class: &'static str, message: impl Into<String>) -> Self {
        Self { class, message: message.into() }
    }
}

impl fmt::Display for Throw {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Throw {}

/// Makes `error` the pending exception, unless one is pending already.
pub fn throw(env: &mut Env, error: &anyhow::Error) {
    if env.exception_check() {
        return;
    }
    let class = match (error.downcast_ref::<Throw>(), error.downcast_ref()) {
        (Some(chosen), _) => chosen.class,
        (_, Some(jni::errors::Error::NullPtr(_))) => "java.lang.NullPointerException",
        _ => "java.lang.RuntimeException",
    };
    throw_new(env, class, &format!("{error:#}"));
    if !env.exception_check() {
        throw_new(env, "java.lang.RuntimeException", &format!("{class}: {error:#}"));
    }
}

/// Throws nothing if the class is not found or does not suit.
fn throw_new(env: &mut Env, class: &str, message: &str) {
    // `FindClass` looks where the native's own class would. The thread's context loader is asked only
    // for a class that is not there, such as one from a child loader.
    let (name, message) = (JNIString::new(class.replace('.', "/")), JNIString::new(message));
    // Both calls report the exception that they have just thrown as an error.
    let _ = match env.find_class(&name) {
        Ok(class) => env.throw_new(class.auto(), message),
        Err(_) => env.throw_new(name, message),
    };
}

pub(crate) fn panic_error(payload: &(dyn Any + Send)) -> anyhow::Error {
    let message = payload.downcast_ref::<&str>().copied().or_else(|| Some(payload.downcast_ref::<String>()?));
    anyhow!("Rust panic: {}", message.unwrap_or("no message"))
}

/// The error policy of [`native!`](crate::native).
pub struct ThrowPolicy;

impl<T: Default> ErrorPolicy<T, anyhow::Error> for ThrowPolicy {
    type Captures<'local: 'call, 'call> = ();

    fn on_error<'local: 'call, 'call>(
        env: &mut Env<'local>,
        _: &mut (),
        error: anyhow::Error,
    ) -> jni::errors::Result<T> {
        throw(env, &error);
        Ok(T::default())
    }

    fn on_panic<'local: 'call, 'call>(
        env: &mut Env<'local>,
        _: &mut (),
        payload: Box<dyn Any + Send>,
    ) -> jni::errors::Result<T> {
        throw(env, &panic_error(&*payload));
        Ok(T::default())
    }
}

/// Clears the pending exception, if any, and describes it with its causes on one line.
pub fn take(env: &mut Env) -> Option<String> {
    if !env.exception_check() {
        return None;
    }
    let description = with_frame(env, describe_pending);
    env.exception_clear();
    Some(description.unwrap_or_else(|_| "a Java exception that cannot be described".into()))
}

/// Replaces the bare "exception was thrown" of a failed JNI call with the exception's description.
pub fn explain<T>(env: &mut Env, result: Result<T>) -> Result<T> {
    result.map_err(|error| take(env).map_or(error, anyhow::Error::msg))
}

fn describe_pending(env: &mut Env) -> Result<String> {
    // Causes can form a cycle.
    const MOST_CAUSES: usize = 8;
    let mut throwable: JObject = env.exception_occurred().map(Into::into).unwrap_or_default();
    env.exception_clear();
    let mut chain = Vec::new();
    while !throwable.is_null() && chain.len() < MOST_CAUSES {
        chain.push(string_from(env, &throwable, jni_str!("toString"))?);
        throwable = env
            .call_method(&throwable, jni_str!("getCause"), jni_sig!("()Ljava/lang/Throwable;"), &[])?
            .l()?;
    }
    Ok(chain.join(", caused by "))
}

pub(crate) fn string_from(env: &mut Env, object: &JObject, getter: &JNIStr) -> Result<String> {
    let string = env.call_method(object, getter, jni_sig!("()Ljava/lang/String;"), &[])?.l()?;
    Ok(env.cast_local::<JString>(string)?.try_to_string(env)?)
}
