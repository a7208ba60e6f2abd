//! Has the JIT compile a method that has never run, and discard its code again.
//!
//! HotSpot has functions for that in its testing interface, WhiteBox. The usual way to them is a flag and a class with
//! natives, which the program could then use too. So they are taken from the VM's own table of those natives instead.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::ptr::null_mut;

use anyhow::{Context, Result};
use bstr::ByteSlice;
use jni::Env;
use jni::sys::{JNIEnv, jboolean, jint, jobject};
use os::procfs::{self, Mapping};

use crate::jvmti::MethodId;

/// HotSpot's tiers. The interpreter is 0.
pub type Level = jint;
/// C1's plain code, which the VM never replaces.
pub const FINAL_C1: Level = 1;
pub const C2: Level = 4;

#[derive(Clone, Copy)]
pub struct WhiteBox {
    enqueue: extern "system" fn(*mut JNIEnv, jobject, MethodId, Level, jint) -> jboolean,
    level: extern "system" fn(*mut JNIEnv, jobject, MethodId, jboolean) -> Level,
    forbid_inlining: extern "system" fn(*mut JNIEnv, jobject, MethodId, jboolean) -> jboolean,
    queue_length: extern "system" fn(*mut JNIEnv, jobject, Level) -> jint,
    deoptimize_all: extern "system" fn(*mut JNIEnv, jobject),
}

impl WhiteBox {
    /// The `Env` shows that libjvm is loaded.
    pub fn find(_: &Env) -> Result<Self> {
        let mut libjvm = procfs::mappings()?;
        libjvm.retain(|mapping| mapping.readable && mapping.name.ends_with(b"/libjvm.so"));
        let native = |name, signature| {
            find_native(&libjvm, name, signature)
                .with_context(|| format!("this VM lacks WhiteBox's {name:?}"))
        };
        let enqueue = native(c"enqueueMethodForCompilation0", c"(Ljava/lang/reflect/Executable;II)Z")?;
        let level = native(c"getMethodCompilationLevel0", c"(Ljava/lang/reflect/Executable;Z)I")?;
        let forbid_inlining = native(c"testSetDontInlineMethod0", c"(Ljava/lang/reflect/Executable;Z)Z")?;
        let queue_length = native(c"getCompileQueueSize", c"(I)I")?;
        let deoptimize_all = native(c"deoptimizeAll", c"()V")?;
        // SAFETY: the table gives each function this signature. An `Executable` is passed as a pointer, like an id.
        Ok(unsafe {
            use std::mem::transmute;
            #[expect(clippy::missing_transmute_annotations, reason = "the fields state the types")]
            Self {
                enqueue: transmute(enqueue),
                level: transmute(level),
                forbid_inlining: transmute(forbid_inlining),
                queue_length: transmute(queue_length),
                deoptimize_all: transmute(deoptimize_all),
            }
        })
    }

    /// Returns whether the JIT has accepted the method.
    pub fn enqueue(&self, env: &mut Env, method: MethodId, level: Level) -> bool {
        const WHOLE_METHOD: jint = -1;
        with_ids_as_methods(env, |env| (self.enqueue)(env, null_mut(), method, level, WHOLE_METHOD))
    }

    pub fn level_of(&self, env: &mut Env, method: MethodId) -> Level {
        with_ids_as_methods(env, |env| (self.level)(env, null_mut(), method, false))
    }

    /// From now on, the JIT copies this method into none of its callers.
    pub fn forbid_inlining(&self, env: &mut Env, method: MethodId) {
        with_ids_as_methods(env, |env| (self.forbid_inlining)(env, null_mut(), method, true));
    }

    /// Sends every method back to the interpreter, also those that threads are in.
    pub fn deoptimize_all(&self, env: &Env) {
        (self.deoptimize_all)(env.get_raw(), null_mut());
    }

    /// How many methods wait for the compiler of this level.
    pub fn queue_length(&self, env: &Env, level: Level) -> usize {
        (self.queue_length)(env.get_raw(), null_mut(), level).max(0) as usize
    }
}

/// WhiteBox passes its argument to JNI's `FromReflectedMethod`, which would initialize the method's class. So for the
/// length of the call, and on this thread alone, that function returns its argument.
fn with_ids_as_methods<T>(env: &mut Env, call: impl FnOnce(*mut JNIEnv) -> T) -> T {
    /// The functions of JNI 9, which every supported VM has.
    const FUNCTIONS: usize = 234;
    const FROM_REFLECTED_METHOD: usize = 7;
    extern "system" fn unchanged(_: *mut JNIEnv, method: MethodId) -> MethodId {
        method
    }
    let slot = env.get_raw().cast::<*const [usize; FUNCTIONS]>();
    // SAFETY: a `JNIEnv` starts with the pointer to its thread's table. The copy outlives its use, and WhiteBox calls
    // no other code that could look at it.
    let result = unsafe {
        let usual = slot.read();
        let mut table = *usual;
        table[FROM_REFLECTED_METHOD] = unchanged as *const () as usize;
        slot.write(&raw const table);
        let result = call(slot.cast());
        slot.write(usual);
        result
    };
    env.exception_clear();
    result
}

/// A `JNINativeMethod` is three pointers: to the name, the signature and the function.
fn find_native(library: &[Mapping], name: &CStr, signature: &CStr) -> Option<usize> {
    let content = |mapping: &Mapping| {
        let length = (mapping.range.end - mapping.range.start) as usize;
        // SAFETY: the mapping is readable and lasts as long as the VM. Other threads write to some of its variables,
        // but a word that changes is none of the constants that are looked for.
        unsafe { std::slice::from_raw_parts(mapping.range.start as *const u8, length) }
    };
    let holding = |address: usize| library.iter().find(|mapping| mapping.range.contains(&(address as u64)));
    let is_text = |address: usize, text: &CStr| {
        holding(address).is_some_and(|mapping| {
            content(mapping)[address - mapping.range.start as usize..]
                .starts_with_str(text.to_bytes_with_nul())
        })
    };
    library.iter().filter(|mapping| !mapping.executable).rev().find_map(|mapping| {
        content(mapping).as_chunks().0.windows(3).find_map(|entry| {
            let word = |index: usize| usize::from_ne_bytes(entry[index]);
            let is_code = || holding(word(2)).is_some_and(|mapping| mapping.executable);
            (is_text(word(0), name) && is_text(word(1), signature) && is_code()).then(|| word(2))
        })
    })
}
