//! The JNI invocation interface: loading libjvm, and creating and destroying the VM.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_void};
use std::thread;

use anyhow::{Context, Result, anyhow, ensure};
use jni::objects::JObject;
use jni::refs::Global;
use jni::{AttachGuard, Env, JavaVM, sys};
use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};

use super::archive_log;
use super::frame_pointer::{CreateJavaVm, call_as_first_frame};
use crate::Invocation;
use crate::options::JavaOptions;
use os::failure::like_java;
use os::words::{self, Word};

type GetDefaults = unsafe extern "system" fn(*mut c_void) -> sys::jint;

/// A libjvm, which stays loaded for good.
#[derive(Clone)]
pub struct Libjvm {
    create: CreateJavaVm,
    get_defaults: GetDefaults,
}

/// A running VM, held by its main thread.
pub struct Vm {
    vm: JavaVM,
    env: *mut sys::JNIEnv,
}

/// The dynamic loader's own words.
pub fn cause_of(error: &libloading::Error) -> String {
    std::error::Error::source(error).map_or(error.to_string(), ToString::to_string)
}

impl Libjvm {
    pub fn load(invocation: &Invocation) -> Result<Self> {
        let path = &invocation.libjvm;
        let tracking = invocation.java.last(b"-XX:NativeMemoryTracking=");
        if let Some(level) = tracking.filter(|_| invocation.jdk.version < 17) {
            // These VMs start tracking as they load, from a variable that `java` sets.
            // SAFETY: no VM exists yet, and the launcher has started no thread.
            unsafe { std::env::set_var(format!("NMT_LEVEL_{}", std::process::id()), words::path(level)) };
        }
        // SAFETY: the user chose this JDK, so its initializers are trusted. The JNI specification
        // gives both symbols these types, and the library is never unloaded.
        let load = || unsafe {
            let library = std::mem::ManuallyDrop::new(Library::open(Some(path), RTLD_NOW | RTLD_GLOBAL)?);
            Ok::<_, libloading::Error>(Self {
                create: *library.get(c"JNI_CreateJavaVM")?,
                get_defaults: *library.get(c"JNI_GetDefaultJavaVMInitArgs")?,
            })
        };
        // SAFETY: the launcher has started no thread.
        unsafe { archive_log::filter_during(&invocation.java.vm, load) }.map_err(|error| {
            let cause = cause_of(&error);
            anyhow!("cannot load {}: {cause}; reinstall the JDK or set JAVA_HOME to another", path.display())
        })
    }

    /// Runs `body` on a thread sized by `-Xss`. The VM cannot guard the first thread's stack.
    pub fn on_main_thread<T: Send>(
        &self,
        options: &JavaOptions,
        body: impl Fn() -> Result<T> + Sync,
    ) -> Result<T> {
        // Enough for the VM to start and reject a smaller `-Xss` itself.
        const SMALLEST_STACK: usize = 96 << 10;
        let asked = options.size("-Xss").filter(|&size| size > 0).and_then(|size| size.try_into().ok());
        thread::scope(|scope| {
            let spawn = |size: usize| {
                thread::Builder::new().stack_size(size.max(SMALLEST_STACK)).spawn_scoped(scope, &body)
            };
            let default = self.default_stack_size();
            let main = spawn(asked.unwrap_or(default)).or_else(|_| spawn(default));
            main.context("cannot create the main thread")?
                .join()
                .map_err(|_| anyhow!("the main thread panicked"))?
        })
    }

    fn default_stack_size(&self) -> usize {
        /// The start of JNI 1.1's `JDK1_1InitArgs`, with room for the rest.
        #[repr(C)]
        #[derive(Default)]
        struct Defaults {
            version: sys::jint,
            properties: usize,
            check_source: sys::jint,
            native_stack_size: sys::jint,
            java_stack_size: sys::jint,
            rest: [usize; 16],
        }
        let mut defaults = Defaults { version: sys::JNI_VERSION_1_1, ..Defaults::default() };
        // SAFETY: for this version the VM fills in a `JDK1_1InitArgs`, which `Defaults` has room for.
        unsafe { (self.get_defaults)((&raw mut defaults).cast()) };
        defaults.java_stack_size.try_into().ok().filter(|&size| size > 0).unwrap_or(1 << 20)
    }

    pub fn create_vm(&self, options: &[Word]) -> Result<Vm> {
        let texts = options.iter().map(|option| CString::new(&option[..])).collect::<Result<Vec<_>, _>>()?;
        let mut raw_options: Vec<_> = texts
            .iter()
            .map(|text| sys::JavaVMOption {
                optionString: text.as_ptr().cast_mut(),
                extraInfo: std::ptr::null_mut(),
            })
            .collect();
        let mut arguments = sys::JavaVMInitArgs {
            version: sys::JNI_VERSION_1_8,
            nOptions: raw_options.len().try_into()?,
            options: raw_options.as_mut_ptr(),
            ignoreUnrecognized: false,
        };
        let (mut vm, mut env) = (std::ptr::null_mut(), std::ptr::null_mut());
        let arguments = (&raw mut arguments).cast();
        // SAFETY: all three pointers, and the options behind the last, outlive the call.
        let create = || unsafe { call_as_first_frame(&raw mut vm, &raw mut env, arguments, self.create) };
        // SAFETY: the launcher's only other thread is waiting for this one.
        let status = unsafe { archive_log::filter_during(options, create) };
        // The VM may keep pointers into its options.
        std::mem::forget(texts);
        let failed = "Error: Could not create the Java Virtual Machine.\n\
                      Error: A fatal exception has occurred. Program will exit.";
        ensure!(status == sys::JNI_OK, like_java(failed, &[]));
        // SAFETY: the call succeeded, so `vm` is valid.
        Ok(Vm { vm: unsafe { JavaVM::from_raw(vm) }, env: env.cast() })
    }
}

impl Vm {
    /// Makes the calling thread, which must not be attached yet, another main thread of this VM.
    pub fn attach(vm: JavaVM) -> Result<Self> {
        Self::attach_as(vm, c"main", None)
    }

    /// As [`Self::attach`]. With a thread group, it becomes a daemon in that group instead.
    pub fn attach_as(vm: JavaVM, name: &CStr, group: Option<&Global<JObject>>) -> Result<Self> {
        let (raw, mut env) = (vm.get_raw(), std::ptr::null_mut());
        let mut arguments = sys::JavaVMAttachArgs {
            version: sys::JNI_VERSION_1_8,
            name: name.as_ptr().cast_mut(),
            group: group.map_or(std::ptr::null_mut(), |group| group.as_raw()),
        };
        // SAFETY: the VM is alive, both pointers outlive the call, and a global reference is valid on any thread.
        let status = unsafe {
            let functions = &(**raw).v1_4;
            let attach = if group.is_some() {
                functions.AttachCurrentThreadAsDaemon
            } else {
                functions.AttachCurrentThread
            };
            attach(raw, &mut env, (&raw mut arguments).cast())
        };
        ensure!(status == sys::JNI_OK, "cannot attach a thread to the VM");
        Ok(Self { vm, env: env.cast() })
    }

    /// For [`Self::attach`].
    pub fn handle(&self) -> JavaVM {
        self.vm.clone()
    }

    /// Runs `body`, hands an exception that it leaves pending to the uncaught-exception handler, and
    /// leaves the VM to its other threads.
    pub fn run_and_detach<T>(self, body: impl FnOnce(&mut Env) -> T) -> T {
        // SAFETY: `Vm` is not `Send`, so this is the thread that `env` belongs to.
        let result = body(unsafe { AttachGuard::from_unowned(self.env) }.borrow_env_mut());
        // SAFETY: the guard is gone and no Java frame is on this thread.
        unsafe { registry::threads::detach(&self.vm) };
        result
    }

    /// The one way out for a program: as [`Self::run_and_detach`], and then waits for non-daemon threads
    /// and runs the shutdown hooks.
    pub fn run_to_end<T>(self, body: impl FnOnce(&mut Env) -> T) -> T {
        let vm = self.vm.get_raw();
        let result = self.run_and_detach(body);
        // SAFETY: the VM is alive, and this thread is no longer attached to it.
        unsafe { ((**vm).v1_1.DestroyJavaVM)(vm) };
        result
    }
}
