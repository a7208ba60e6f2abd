//! Finds the JDK's classes without asking a class loader of the application.
//!
//! The `jni` crate looks a class name up through the calling thread's context loader. That runs
//! application code, which may call the same native again until the stack overflows.

use std::sync::atomic::{AtomicBool, Ordering};

use jni::errors::Result;
use jni::exceptions::*;
use jni::objects::*;
use jni::refs::{Auto, LoaderContext, Reference};
use jni::{Env, descriptors::Desc};

/// A class of the boot loader, by its binary name. Pass it wherever the `jni` crate takes a class.
///
/// ```
/// use registry::jni::{Env, jni_sig, jni_str};
/// use registry::{BootClass, Result};
///
/// fn collect_garbage(env: &mut Env) -> Result<()> {
///     env.call_static_method(BootClass("java.lang.System"), jni_str!("gc"), jni_sig!("()V"), &[])?;
///     Ok(())
/// }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct BootClass<'name>(pub &'name str);

impl BootClass<'_> {
    /// Loads the class without initializing it. On failure the exception is left pending.
    pub fn load<'local>(self, env: &mut Env<'local>) -> Result<JClass<'local>> {
        load_from(env, &JClassLoader::null(), self.0)
    }
}

#[allow(unsafe_code)]
// SAFETY: the trait requires the output to hold a valid class reference, and `load` returns a new one.
unsafe impl<'local> Desc<'local, JClass<'local>> for BootClass<'_> {
    type Output = Auto<'local, JClass<'local>>;

    fn lookup(self, env: &mut Env<'local>) -> Result<Self::Output> {
        Ok(self.load(env)?.auto())
    }
}

pub(crate) fn load_from<'local>(
    env: &mut Env<'local>,
    loader: &JClassLoader,
    name: &str,
) -> Result<JClass<'local>> {
    let name = env.new_string(name)?.auto();
    JClass::for_name_with_loader(env, &name, false, loader)
}

/// Makes the `jni` crate find the classes of its own types now, in the boot loader.
///
/// It keeps each class after the first use of its type. Otherwise that use, such as a cast to `JString`
/// or a failed call whose exception the crate inspects, would ask the context loader of the moment.
pub fn resolve_jni_types(env: &Env) {
    static RESOLVED: AtomicBool = AtomicBool::new(false);
    if RESOLVED.swap(true, Ordering::Relaxed) {
        return;
    }
    let boot_loader = JClassLoader::null();
    let context = LoaderContext::Loader(&boot_loader);
    // A security manager can refuse, and then the crate's own search is the only one left.
    macro_rules! resolve {
        ($($kind:ty),*) => { $(let _ = <$kind>::lookup_class(env, &context);)* };
    }
    resolve!(JString, JThrowable, JObjectArray, JObjectArray<JString>, JObjectArray<JByteArray>);
    resolve!(JBooleanArray, JByteArray, JCharArray, JShortArray, JIntArray, JLongArray);
    resolve!(JFloatArray, JDoubleArray);
    resolve!(JArrayIndexOutOfBoundsException, JArrayStoreException, JStringIndexOutOfBoundsException);
    resolve!(JClassCircularityError, JClassFormatError, JClassNotFoundException, JNoClassDefFoundError);
    resolve!(JExceptionInInitializerError, JLinkageError, JNoSuchFieldError, JNoSuchMethodError);
    resolve!(JIllegalArgumentException, JIllegalMonitorStateException, JInstantiationException);
    resolve!(JOutOfMemoryError, JRuntimeException, JSecurityException);
}
