//! Procs and natives as plain C data, so that a plug-in's table is also its ABI.
#![allow(unsafe_code)]

use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_void};

use jni::objects::JClass;
use jni::strings::JNIStr;
use jni::sys::{JNIEnv, JNINativeMethod, jclass};
use jni::{Env, NativeMethod};

/// Declares one native method, in the syntax of [`jni::native_method!`].
///
/// The function returns [`Result`](crate::Result). Errors and panics become Java exceptions.
#[macro_export]
macro_rules! native {
    ($($declaration:tt)*) => {{
        // The inner macro cannot read `$crate` in its options.
        use $crate::{exception::ThrowPolicy, jni as registry_jni};
        $crate::Native::new(
            $crate::jni::native_method! {
                jni = registry_jni,
                error_policy = ThrowPolicy,
                $($declaration)*
            },
            concat!(file!(), "\0"),
            line!(),
        )
    }};
}

/// One native method and the place that declares it. Made by [`native!`].
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Native {
    name: *const c_char,
    signature: *const c_char,
    function: *mut c_void,
    file: *const c_char,
    line: u32,
}

/// The natives of one class, and an optional step to run once they are bound.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Proc {
    name: *const c_char,
    class: *const c_char,
    natives: *const Native,
    native_count: usize,
    setup: *const Native,
}

// SAFETY: every pointer leads to immutable data that lives as long as the process.
unsafe impl Sync for Native {}
// SAFETY: as for `Native`.
unsafe impl Sync for Proc {}
// SAFETY: as for `Native`.
unsafe impl Send for Proc {}

fn text(pointer: *const c_char) -> Cow<'static, str> {
    // SAFETY: the constructors take only static C strings, and plug-ins are never unloaded.
    let text = unsafe { CStr::from_ptr(pointer) };
    JNIStr::from_cstr(text).map_or_else(|| text.to_string_lossy(), JNIStr::to_str)
}

impl Native {
    #[doc(hidden)]
    pub const fn new(method: NativeMethod<'static>, file: &'static str, line: u32) -> Self {
        assert!(matches!(file.as_bytes(), [.., 0]));
        // SAFETY: `NativeMethod` is a transparent wrapper of `JNINativeMethod`.
        let raw = unsafe { std::mem::transmute::<NativeMethod<'static>, JNINativeMethod>(method) };
        Self {
            name: raw.name,
            signature: raw.signature,
            function: raw.fnPtr,
            file: file.as_ptr().cast(),
            line,
        }
    }

    /// The Java method's name.
    pub fn name(&self) -> Cow<'static, str> {
        text(self.name)
    }

    /// The JNI signature, such as `(II)I`.
    pub fn signature(&self) -> Cow<'static, str> {
        text(self.signature)
    }

    /// Where the native is declared, as `file.rs:line`.
    pub fn location(&self) -> String {
        format!("{}:{}", text(self.file), self.line)
    }

    /// Binds the method. On failure the VM's exception is left pending.
    pub(crate) fn bind(&self, env: &mut Env, class: &JClass) -> bool {
        let method = JNINativeMethod {
            name: self.name.cast_mut(),
            signature: self.signature.cast_mut(),
            fnPtr: self.function,
        };
        let raw = env.get_raw();
        // SAFETY: `native_method!` checked the function against the signature at compile time, and
        // checks static against instance on the first call. The raw call keeps the exception.
        unsafe { ((**raw).v1_1.RegisterNatives)(raw, class.as_raw(), &method, 1) == 0 }
    }
}

impl Proc {
    /// `class` is a binary name such as `com.example.Outer$Inner`. `name` appears in diagnostics.
    pub const fn new(name: &'static CStr, class: &'static CStr, natives: &'static [Native]) -> Self {
        Self {
            name: name.as_ptr(),
            class: class.as_ptr(),
            natives: natives.as_ptr(),
            native_count: natives.len(),
            setup: std::ptr::null(),
        }
    }

    /// Adds a step that runs after the natives are bound: `&native! { static fn setup() }`.
    /// It receives the class, which need not declare it. Its error stops start-up.
    pub const fn with_setup(self, setup: &'static Native) -> Self {
        // SAFETY: `Native::new` took the signature from a static C string.
        let signature = unsafe { CStr::from_ptr(setup.signature) };
        assert!(matches!(signature.to_bytes(), b"()V"), "a setup step takes and returns nothing");
        Self { setup, ..self }
    }

    pub fn name(&self) -> Cow<'static, str> {
        text(self.name)
    }

    /// The class's binary name, with dots.
    pub fn class(&self) -> String {
        text(self.class).replace('/', ".")
    }

    pub fn natives(&self) -> &'static [Native] {
        // SAFETY: `new` took both parts from one static slice.
        unsafe { std::slice::from_raw_parts(self.natives, self.native_count) }
    }

    /// Runs the setup step, which reports failure as a pending exception.
    pub(crate) fn run_setup(&self, env: &mut Env, class: &JClass) {
        type Setup = extern "system" fn(*mut JNIEnv, jclass);
        // SAFETY: `with_setup` took a static reference, and checked that its function has this type.
        unsafe {
            if let Some(setup) = self.setup.as_ref() {
                std::mem::transmute::<*mut c_void, Setup>(setup.function)(env.get_raw(), class.as_raw());
            }
        }
    }
}
