//! Registration tables, local frames, threads and plug-ins for JNI natives.
//!
//! A [`Proc`] binds the native methods of one Java class. A table is a slice of procs.
//!
//! ```
//! use registry::jni::{Env, objects::JClass, sys::jint};
//! use registry::{Proc, Result, native};
//!
//! const TABLE: &[Proc] = &[Proc::new(
//!     c"register_Calculator",
//!     c"com.example.Calculator",
//!     &[native! { static fn add(a: jint, b: jint) -> jint }],
//! )];
//!
//! fn add(_: &mut Env, _: JClass, a: jint, b: jint) -> Result<jint> {
//!     Ok(a.wrapping_add(b))
//! }
//!
//! assert_eq!(TABLE[0].natives()[0].signature(), "(II)I");
//! ```
//!
//! A function that does not match its declared signature does not compile:
//!
//! ```compile_fail
//! use registry::jni::{Env, objects::JClass, sys::{jint, jlong}};
//!
//! const TWICE: registry::Native = registry::native! { static fn twice(a: jint) -> jint };
//!
//! fn twice(_: &mut Env, _: JClass, a: jlong) -> registry::Result<jint> {
//!     Ok(a as jint * 2)
//! }
//! ```

mod boot;
mod diagnosis;
pub mod exception;
pub mod mangle;
mod peers;
pub mod plugin;
mod register;
mod table;
pub mod threads;

pub use anyhow::{self, Result};
pub use boot::{BootClass, resolve_jni_types};
pub use jni;
pub use peers::Peers;
pub use register::{Loader, register, unregister};
pub use table::{Native, Proc};

/// Runs `body` in a new local frame, which is popped on return, error and panic.
pub fn with_frame<T>(env: &mut jni::Env, body: impl FnOnce(&mut jni::Env) -> Result<T>) -> Result<T> {
    const CAPACITY: usize = 64;
    env.with_local_frame(CAPACITY, body)
}
