//! Native threads that can call Java, made through a replaceable thread-create hook.
#![allow(unsafe_code)]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError, RwLock, mpsc};
use std::thread::{self, ThreadId};

use anyhow::{Context, Result, ensure};
use jni::objects::JClassLoader;
use jni::strings::JNIString;
use jni::{AttachGuard, Env, JavaVM, jni_sig, jni_str, sys};

use crate::{BootClass, exception, with_frame};

/// Whether the VM waits for a thread before it exits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    User,
    Daemon,
}

/// What a thread runs. An error or a panic goes to Java's uncaught-exception handler.
pub type Body = Box<dyn FnOnce(&mut Env) -> Result<()> + Send>;

/// Creates a thread, attaches it and runs the body there. Most hooks wrap [`create_attached`].
pub type CreateHook = fn(name: &str, kind: Kind, body: Body) -> Result<()>;

static HOOK: RwLock<CreateHook> = RwLock::new(create_attached);
static ATTACHED: Mutex<Vec<(ThreadId, String)>> = Mutex::new(Vec::new());

/// Makes `hook` create every later thread, those of plug-ins too.
pub fn install_hook(hook: CreateHook) {
    *HOOK.write().unwrap_or_else(PoisonError::into_inner) = hook;
}

/// Starts a thread through the hook.
pub fn spawn(
    name: &str,
    kind: Kind,
    body: impl FnOnce(&mut Env) -> Result<()> + Send + 'static,
) -> Result<()> {
    ensure!(!name.contains('\0'), "the thread name {name:?} contains a NUL character");
    let hook = *HOOK.read().unwrap_or_else(PoisonError::into_inner);
    hook(name, kind, Box::new(body))
}

/// The names of the threads that [`create_attached`] has attached and that still run.
pub fn attached() -> Vec<String> {
    ATTACHED.lock().unwrap_or_else(PoisonError::into_inner).iter().map(|(_, name)| name.clone()).collect()
}

/// The standard hook. It returns once the thread is attached, so the VM cannot exit in between.
pub fn create_attached(name: &str, kind: Kind, body: Body) -> Result<()> {
    let vm = JavaVM::singleton().context("no VM is running")?;
    let (report, attachment) = mpsc::sync_channel(1);
    let thread_name = name.to_owned();
    thread::Builder::new()
        .name(name.replace('\0', " "))
        .spawn(move || match attach(&vm, &thread_name, kind) {
            Ok(env) => {
                let id = thread::current().id();
                ATTACHED.lock().unwrap_or_else(PoisonError::into_inner).push((id, thread_name));
                let _ = report.send(Ok(()));
                // SAFETY: `env` belongs to this thread, which stays attached until the guard is gone.
                run(unsafe { AttachGuard::from_unowned(env) }.borrow_env_mut(), body);
                ATTACHED.lock().unwrap_or_else(PoisonError::into_inner).retain(|(other, _)| *other != id);
                // SAFETY: no Java frame or `Env` is left on this thread.
                unsafe { detach(&vm) };
            }
            Err(error) => drop(report.send(Err(error))),
        })
        .with_context(|| format!("cannot create thread {name:?}"))?;
    attachment.recv()?
}

fn attach(vm: &JavaVM, name: &str, kind: Kind) -> Result<*mut sys::JNIEnv> {
    let java_name = JNIString::new(name);
    let mut arguments = sys::JavaVMAttachArgs {
        version: sys::JNI_VERSION_1_8,
        name: java_name.as_ptr().cast_mut(),
        group: std::ptr::null_mut(),
    };
    let mut env = std::ptr::null_mut();
    let vm = vm.get_raw();
    // SAFETY: the VM pointer is valid for the life of the process, and the arguments outlive the call.
    let status = unsafe {
        let attach = match kind {
            Kind::User => (**vm).v1_4.AttachCurrentThread,
            Kind::Daemon => (**vm).v1_4.AttachCurrentThreadAsDaemon,
        };
        attach(vm, &mut env, (&raw mut arguments).cast())
    };
    ensure!(status == sys::JNI_OK, "cannot attach thread {name:?}: JNI error {status}");
    Ok(env.cast())
}

/// Unlike the `jni` crate's detach, this hands a pending exception to the uncaught-exception handler.
///
/// # Safety
/// No Java frame or `Env` is left on this thread.
#[doc(hidden)]
pub unsafe fn detach(vm: &JavaVM) {
    // SAFETY: the caller's promise. The VM pointer is valid for the life of the process.
    unsafe { ((**vm.get_raw()).v1_1.DetachCurrentThread)(vm.get_raw()) };
    #[cfg(target_os = "linux")]
    unguard_stack();
}

/// HotSpot leaves its guard pages at the bottom of a detached thread's stack, and the C library passes that stack on
/// to a later thread. If the VM puts that one's guard pages lower, a `StackOverflowError` there kills the process.
#[cfg(target_os = "linux")]
fn unguard_stack() {
    let (mut attributes, mut bottom, mut size) = (std::mem::MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: the attributes are used only once they are filled in. The range is this thread's own stack, without the
    // C library's guard, and the VM no longer knows the thread. A failure changes nothing.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut bottom, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
            libc::mprotect(bottom, size / 2, libc::PROT_READ | libc::PROT_WRITE);
        }
    }
}

fn run(env: &mut Env, body: Body) {
    run_throwing(env, |env| {
        set_context_loader(env)?;
        body(env)
    });
}

/// Runs `body` in a local frame and leaves its error or panic as the pending exception.
pub(crate) fn run_throwing(env: &mut Env, body: impl FnOnce(&mut Env) -> Result<()>) {
    let outcome = catch_unwind(AssertUnwindSafe(|| with_frame(env, body)));
    if let Err(error) = outcome.unwrap_or_else(|payload| Err(exception::panic_error(&*payload))) {
        exception::throw(env, &error);
    }
}

/// An attached thread starts with no context loader, which hides the application from `ServiceLoader`.
fn set_context_loader(env: &mut Env) -> Result<()> {
    let loader = JClassLoader::get_system_class_loader(env)?;
    let thread = env.call_static_method(
        BootClass("java.lang.Thread"),
        jni_str!("currentThread"),
        jni_sig!("()Ljava/lang/Thread;"),
        &[],
    )?;
    env.call_method(
        thread.l()?,
        jni_str!("setContextClassLoader"),
        jni_sig!("(Ljava/lang/ClassLoader;)V"),
        &[(&loader).into()],
    )?;
    Ok(())
}
