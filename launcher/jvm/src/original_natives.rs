//! The JDK's own implementations of the natives that a zygote rebinds.
#![allow(unsafe_code)]

use anyhow::Result;
use jni::Env;
use jni::objects::JObject;
use jni::sys::{JNIEnv, jint, jobject};
use libloading::os::unix::Library;

pub struct Originals {
    before_halt: extern "system" fn(),
    halt: extern "system" fn(jint),
    file_attributes: extern "system" fn(*mut JNIEnv, jobject, jobject) -> jint,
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
                file_attributes: *libjava.get(c"Java_java_io_UnixFileSystem_getBooleanAttributes0")?,
            })
        }
    }

    pub fn before_halt(&self, _: &Env) {
        (self.before_halt)();
    }

    pub fn halt(&self, _: &Env, status: jint) {
        (self.halt)(status);
    }

    pub fn file_attributes(&self, env: &Env, this: &JObject, file: &JObject) -> jint {
        (self.file_attributes)(env.get_raw(), this.as_raw(), file.as_raw())
    }
}
