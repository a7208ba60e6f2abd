//! Finds and calls `main`, with no frame of ours beneath it in stack traces.
#![allow(unsafe_code)]

use std::ffi::CStr;

use anyhow::{Context, Result};
use jni::objects::{JClass, JObject};
use jni::{Env, JValue, jni_sig, jni_str, sys};

use super::helper;
use crate::Invocation;
use os::failure;
use os::words::Word;

pub struct MainClass<'local> {
    class: JClass<'local>,
    is_static: bool,
    takes_arguments: bool,
}

/// How a call of `main` ended. In the last two cases the exception is pending.
#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Returned,
    Threw,
    /// The class's initializer or constructor threw.
    NotStarted,
}

impl Outcome {
    /// The exit status. Only what `main` itself threw is left for the uncaught-exception handler.
    pub fn status(self, env: &mut Env) -> i32 {
        if self == Self::NotStarted {
            env.exception_describe();
        }
        (self != Self::Returned).into()
    }
}

impl<'local> MainClass<'local> {
    /// Loads and checks the main class without initializing it. For the usual mistakes the JDK
    /// prints its message and exits; `None` means that another was found and printed.
    pub fn load(env: &mut Env<'local>, invocation: &Invocation) -> Result<Option<Self>> {
        let target = invocation.java.target.as_ref().context("nothing to run")?;
        let name = helper::platform_string(env, &target.name)?;
        let helper = helper::class(env)?;
        let Ok(class) = env.call_static_method(
            &helper,
            jni_str!("checkAndLoadMain"),
            jni_sig!("(ZILjava/lang/String;)Ljava/lang/Class;"),
            &[JValue::Bool(true), JValue::Int(target.mode as i32), (&name).into()],
        ) else {
            failure::note(
                "Error: A JNI error has occurred, please check your installation and try again",
                &[],
            );
            env.exception_describe();
            return Ok(None);
        };
        let class = env.cast_local::<JClass>(class.l()?)?;
        let (is_static, takes_arguments) = match invocation.jdk.version {
            ..21 => (true, true),
            21 => {
                let kind = env.get_static_field(&helper, jni_str!("mainType"), jni_sig!("I"))?.i()?;
                (kind & 2 == 0, kind & 1 == 0)
            }
            _ => (
                env.get_static_field(&helper, jni_str!("isStaticMain"), jni_sig!("Z"))?.z()?,
                !env.get_static_field(&helper, jni_str!("noArgMain"), jni_sig!("Z"))?.z()?,
            ),
        };
        Ok(Some(Self { class, is_static, takes_arguments }))
    }

    /// For a class that has `static void main(String[])`.
    pub fn of(class: JClass<'local>) -> Self {
        Self { class, is_static: true, takes_arguments: true }
    }

    pub fn class(&self) -> &JClass<'local> {
        &self.class
    }

    pub fn call(&self, env: &mut Env, arguments: &[Word]) -> Result<Outcome> {
        let arguments = helper::platform_strings(env, arguments)?;
        Ok(self.call_with(env, &arguments))
    }

    /// `arguments` is a `String[]`.
    pub fn call_with(&self, env: &mut Env, arguments: &JObject) -> Outcome {
        // Raw calls, because the `jni` crate's look-ups swallow an initializer's exception.
        let (raw, class) = (env.get_raw(), self.class.as_raw());
        let signature: &CStr = if self.takes_arguments { c"([Ljava/lang/String;)V" } else { c"()V" };
        let arguments = [sys::jvalue { l: arguments.as_raw() }];
        // SAFETY: each id comes from `class` and is checked before use, no call is made with an
        // exception pending, and `arguments` holds the `String[]` that the signature may ask for.
        unsafe {
            let jni = &(**raw).v1_1;
            let find = if self.is_static { jni.GetStaticMethodID } else { jni.GetMethodID };
            let main = find(raw, class, c"main".as_ptr(), signature.as_ptr());
            if main.is_null() {
                return Outcome::NotStarted;
            }
            if self.is_static {
                (jni.CallStaticVoidMethodA)(raw, class, main, arguments.as_ptr());
            } else {
                let constructor = (jni.GetMethodID)(raw, class, c"<init>".as_ptr(), c"()V".as_ptr());
                if constructor.is_null() {
                    return Outcome::NotStarted;
                }
                let instance = (jni.NewObjectA)(raw, class, constructor, arguments.as_ptr());
                if env.exception_check() {
                    return Outcome::NotStarted;
                }
                (jni.CallVoidMethodA)(raw, instance, main, arguments.as_ptr());
            }
        }
        if env.exception_check() { Outcome::Threw } else { Outcome::Returned }
    }
}
