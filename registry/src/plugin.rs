//! The C ABI between the launcher and a plug-in. Each side has its own copy of this crate.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_void};
use std::sync::OnceLock;

use anyhow::{Result, ensure};
use jni::{AttachGuard, JavaVM, sys};

use crate::exception::Throw;
use crate::threads::{self, Body, Kind};
use crate::{Loader, Proc, register, resolve_jni_types};

/// The layout of [`Host`], [`Descriptor`], [`Proc`] and [`Native`](crate::Native).
pub const ABI_VERSION: u32 = 1;

/// The name of a plug-in's [`Entry`].
pub const ENTRY_SYMBOL: &CStr = c"zygote_plugin";

pub type Entry = unsafe extern "C" fn(host: *const Host) -> *const Descriptor;

type ThreadStart = unsafe extern "C" fn(env: *mut sys::JNIEnv, argument: *mut c_void);

/// What the launcher offers a plug-in.
#[repr(C)]
pub struct Host {
    abi_version: u32,
    /// Returns false, and never calls `start`, if the thread cannot be made.
    create_thread: unsafe extern "C" fn(
        name: *const c_char,
        daemon: bool,
        start: ThreadStart,
        argument: *mut c_void,
    ) -> bool,
}

/// What a plug-in offers the launcher.
#[repr(C)]
pub struct Descriptor {
    abi_version: u32,
    procs: *const Proc,
    proc_count: usize,
}

// SAFETY: `procs` points into a static, immutable table.
unsafe impl Sync for Descriptor {}

impl Descriptor {
    #[doc(hidden)]
    pub const fn new(table: &'static [Proc]) -> Self {
        Self { abi_version: ABI_VERSION, procs: table.as_ptr(), proc_count: table.len() }
    }
}

/// Exports a table from a `cdylib`, both to `launcher --natives` and to `System.loadLibrary`.
#[macro_export]
macro_rules! plugin {
    ($table:expr) => {
        const _: () = {
            const PLUGIN_TABLE: &[$crate::Proc] = $table;
            static DESCRIPTOR: $crate::plugin::Descriptor = $crate::plugin::Descriptor::new(PLUGIN_TABLE);

            #[unsafe(no_mangle)]
            unsafe extern "C" fn zygote_plugin(
                host: *const $crate::plugin::Host,
            ) -> *const $crate::plugin::Descriptor {
                // SAFETY: the launcher passes a `Host` that lives as long as the process.
                $crate::plugin::adopt_host(unsafe { &*host });
                &DESCRIPTOR
            }

            #[unsafe(no_mangle)]
            unsafe extern "system" fn JNI_OnLoad(
                vm: *mut $crate::jni::sys::JavaVM,
                _: *mut ::std::ffi::c_void,
            ) -> $crate::jni::sys::jint {
                // SAFETY: the VM passes itself.
                $crate::plugin::on_load(unsafe { $crate::jni::JavaVM::from_raw(vm) }, PLUGIN_TABLE)
            }
        };
    };
}

// The launcher's side.

/// Introduces the launcher to a plug-in and returns its table.
///
/// # Safety
/// `entry` is the [`ENTRY_SYMBOL`] of a library that is never unloaded.
pub unsafe fn open(entry: Entry) -> Result<&'static [Proc]> {
    static THIS_HOST: Host = Host { abi_version: ABI_VERSION, create_thread: create_for_plugin };
    // SAFETY: in every version the entry returns a static descriptor that starts with its version.
    unsafe {
        let descriptor = entry(&THIS_HOST);
        ensure!(!descriptor.is_null(), "the plug-in returned no table");
        let version = descriptor.cast::<u32>().read();
        ensure!(
            version == ABI_VERSION,
            "the plug-in uses ABI version {version} and this launcher knows {ABI_VERSION}; update the launcher"
        );
        Ok(std::slice::from_raw_parts((*descriptor).procs, (*descriptor).proc_count))
    }
}

unsafe extern "C" fn create_for_plugin(
    name: *const c_char,
    daemon: bool,
    start: ThreadStart,
    argument: *mut c_void,
) -> bool {
    // SAFETY: the plug-in passes a C string that outlives this call.
    let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
    let argument = argument.expose_provenance();
    let kind = if daemon { Kind::Daemon } else { Kind::User };
    let spawn = || {
        threads::spawn(&name, kind, move |env| {
            // SAFETY: the plug-in made `argument` for one call of `start` on another thread.
            unsafe { start(env.get_raw(), std::ptr::with_exposed_provenance_mut(argument)) };
            Ok(())
        })
    };
    matches!(std::panic::catch_unwind(spawn), Ok(Ok(())))
}

// The plug-in's side.

static HOST: OnceLock<&'static Host> = OnceLock::new();

#[doc(hidden)]
pub fn adopt_host(host: &'static Host) {
    if host.abi_version >= ABI_VERSION && HOST.set(host).is_ok() {
        threads::install_hook(create_through_host);
    }
}

/// Prepares this copy of the `jni` crate. Under plain `java` it also registers the table, which the
/// launcher does itself.
#[doc(hidden)]
pub fn on_load(vm: JavaVM, table: &[Proc]) -> sys::jint {
    let unregistered = if HOST.get().is_none() { table } else { &[] };
    let _ = vm.with_local_frame(1, |env| -> Result<()> {
        threads::run_throwing(env, |env| {
            resolve_jni_types(env);
            register(env, Loader::Caller, unregistered)
                .map_err(|error| Throw::new("java.lang.UnsatisfiedLinkError", format!("{error:#}")).into())
        });
        Ok(())
    });
    sys::JNI_VERSION_1_8
}

fn create_through_host(name: &str, kind: Kind, body: Body) -> Result<()> {
    unsafe extern "C" fn start(env: *mut sys::JNIEnv, argument: *mut c_void) {
        // SAFETY: the host calls this once, on the thread `env` belongs to, with the box made below.
        let (body, mut guard) =
            unsafe { (Box::from_raw(argument.cast::<Body>()), AttachGuard::from_unowned(env)) };
        threads::run_throwing(guard.borrow_env_mut(), *body);
    }

    let Some(host) = HOST.get() else { return threads::create_attached(name, kind, body) };
    let c_name = CString::new(name)?;
    // The box leaks if the host fails, since its hook may have dropped or kept the request.
    let argument = Box::into_raw(Box::new(body)).cast();
    // SAFETY: the name outlives the call, and `start` expects exactly this argument.
    let created = unsafe { (host.create_thread)(c_name.as_ptr(), kind == Kind::Daemon, start, argument) };
    ensure!(created, "the launcher could not create thread {name:?}");
    Ok(())
}
