//! The JDK's own implementations of the natives that a zygote rebinds.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char};
use std::ptr::null_mut;

use anyhow::Result;
use jni::Env;
use jni::objects::{JByteArray, JClass, JIntArray, JLongArray, JObject};
use jni::sys::{JNIEnv, jboolean, jint, jlong, jobject};
use libloading::os::unix::Library;

type Raw = *mut JNIEnv;
type ForkAndExec = extern "system" fn(
    Raw,
    jobject,
    jint,
    jobject,
    jobject,
    jobject,
    jint,
    jobject,
    jint,
    jobject,
    jobject,
    jboolean,
) -> jint;

/// None of the static natives here looks at its class, so they are passed null for it.
pub struct Originals {
    before_halt: extern "system" fn(),
    halt: extern "system" fn(jint),
    platform_string: extern "system" fn(Raw, *const c_char) -> jobject,
    file_attributes: extern "system" fn(Raw, jobject, jobject) -> jint,
    find_loaded_class: extern "system" fn(Raw, jobject, jobject) -> jobject,
    start_time: extern "system" fn(Raw, jobject, jlong) -> jlong,
    parent: extern "system" fn(Raw, jobject, jlong, jlong) -> jlong,
    list_processes: extern "system" fn(Raw, jobject, jlong, jobject, jobject, jobject) -> jint,
    fill_process_info: extern "system" fn(Raw, jobject, jlong),
    wait_for_exit: extern "system" fn(Raw, jobject, jlong, jboolean) -> jint,
    fork_and_exec: ForkAndExec,
}

/// The parameters of `ProcessImpl.forkAndExec`. Each block holds strings that end with a zero byte.
pub struct SpawnCall<'local> {
    pub process: JObject<'local>,
    pub mode: jint,
    pub helper: JByteArray<'local>,
    pub program: JByteArray<'local>,
    pub argument_block: JByteArray<'local>,
    pub argument_count: jint,
    /// Null if the child is to inherit the environment.
    pub environment_block: JByteArray<'local>,
    pub environment_count: jint,
    pub directory: JByteArray<'local>,
    /// The child's three streams, with -1 for a new pipe. Afterwards, this process's ends of those pipes.
    pub streams: JIntArray<'local>,
    pub merges_errors: jboolean,
}

/// Has the JDK's network library find out again whether there is IPv6, if it is loaded.
pub fn examine_network_again(env: &Env, jdk: &crate::jdk::Jdk) -> Result<()> {
    type OnLoad = extern "system" fn(*mut jni::sys::JavaVM, *mut std::ffi::c_void) -> jint;
    // SAFETY: the library is the JDK's own, and the function has this type. Since JDK 13 it only sets variables, and
    // so can be called twice.
    unsafe {
        let library =
            Library::open(Some(jdk.home.join("lib/libnet.so")), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if let Some(library) = library.ok().filter(|_| jdk.version >= 13) {
            library.get::<OnLoad>(c"JNI_OnLoad")?(env.get_java_vm()?.get_raw(), null_mut());
        }
    }
    Ok(())
}

impl Originals {
    /// The `Env` shows that a VM exists, and so that libjvm and libjava are loaded.
    pub fn find(_: &Env) -> Result<Self> {
        // SAFETY: the VM never unloads these libraries, and every supported JDK gives the symbols these types.
        unsafe {
            let (global, libjava) =
                (Library::this(), Library::open(Some("libjava.so"), libc::RTLD_LAZY | libc::RTLD_NOLOAD)?);
            Ok(Self {
                before_halt: *global.get(c"JVM_BeforeHalt")?,
                halt: *global.get(c"JVM_Halt")?,
                platform_string: *libjava.get(c"JNU_NewStringPlatform")?,
                file_attributes: *libjava.get(c"Java_java_io_UnixFileSystem_getBooleanAttributes0")?,
                find_loaded_class: *libjava.get(c"Java_java_lang_ClassLoader_findLoadedClass0")?,
                start_time: *libjava.get(c"Java_java_lang_ProcessHandleImpl_isAlive0")?,
                parent: *libjava.get(c"Java_java_lang_ProcessHandleImpl_parent0")?,
                list_processes: *libjava.get(c"Java_java_lang_ProcessHandleImpl_getProcessPids0")?,
                fill_process_info: *libjava.get(c"Java_java_lang_ProcessHandleImpl_00024Info_info0")?,
                wait_for_exit: *libjava.get(c"Java_java_lang_ProcessHandleImpl_waitForProcessExit0")?,
                fork_and_exec: *libjava.get(c"Java_java_lang_ProcessImpl_forkAndExec")?,
            })
        }
    }

    pub fn before_halt(&self, _: &Env) {
        (self.before_halt)();
    }

    pub fn halt(&self, _: &Env, status: jint) {
        (self.halt)(status);
    }

    /// Decodes text as the VM decodes the value of a `-D` option. Null if an exception is pending.
    pub fn platform_string<'local>(&self, env: &mut Env<'local>, text: &CStr) -> JObject<'local> {
        // SAFETY: the result is null or a new local reference.
        unsafe { JObject::from_raw(env, (self.platform_string)(env.get_raw(), text.as_ptr())) }
    }

    pub fn file_attributes(&self, env: &Env, this: &JObject, file: &JObject) -> jint {
        (self.file_attributes)(env.get_raw(), this.as_raw(), file.as_raw())
    }

    pub fn find_loaded_class<'local>(
        &self,
        env: &mut Env<'local>,
        loader: &JObject,
        name: &JObject,
    ) -> JClass<'local> {
        // SAFETY: the result is null or a new local reference to a class.
        unsafe {
            JClass::from_raw(env, (self.find_loaded_class)(env.get_raw(), loader.as_raw(), name.as_raw()))
        }
    }

    /// In milliseconds since 1970, or -1 if there is no such process.
    pub fn start_time(&self, env: &Env, pid: jlong) -> jlong {
        (self.start_time)(env.get_raw(), null_mut(), pid)
    }

    pub fn parent(&self, env: &Env, pid: jlong, start_time: jlong) -> jlong {
        (self.parent)(env.get_raw(), null_mut(), pid, start_time)
    }

    /// Lists the children of `parent`, or all processes if it is 0. The count may exceed the arrays' length.
    pub fn list_processes(
        &self,
        env: &Env,
        parent: jlong,
        [pids, parents, start_times]: [&JLongArray; 3],
    ) -> jint {
        (self.list_processes)(
            env.get_raw(),
            null_mut(),
            parent,
            pids.as_raw(),
            parents.as_raw(),
            start_times.as_raw(),
        )
    }

    pub fn fill_process_info(&self, env: &Env, info: &JObject, pid: jlong) {
        (self.fill_process_info)(env.get_raw(), info.as_raw(), pid);
    }

    pub fn wait_for_exit(&self, env: &Env, pid: jlong, reaps: jboolean) -> jint {
        (self.wait_for_exit)(env.get_raw(), null_mut(), pid, reaps)
    }

    pub fn fork_and_exec(&self, env: &Env, call: &SpawnCall) -> jint {
        (self.fork_and_exec)(
            env.get_raw(),
            call.process.as_raw(),
            call.mode,
            call.helper.as_raw(),
            call.program.as_raw(),
            call.argument_block.as_raw(),
            call.argument_count,
            call.environment_block.as_raw(),
            call.environment_count,
            call.directory.as_raw(),
            call.streams.as_raw(),
            call.merges_errors,
        )
    }
}
