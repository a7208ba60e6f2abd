//! The Java package `zygote`, compiled and embedded.

/// One compiled class.
pub struct Class {
    /// The internal name, such as `zygote/SystemClock`.
    pub name: &'static str,
    pub bytes: &'static [u8],
}

include!(concat!(env!("OUT_DIR"), "/classes.rs"));

/// Package `zygote`, which applications call.
pub const API: &[Class] = API_CLASSES;

/// Package `zygote.fork` and those inside it, which prepare a VM for forking and repair each copy.
pub const FORK: &[Class] = FORK_CLASSES;

/// Package `zygote.boot`, which binds the natives of [`FORK`].
pub const BOOT: &[Class] = BOOT_CLASSES;

/// Package `java.zygote`, which the classes of a warm template call.
pub const BARRIER: &[Class] = BARRIER_CLASSES;

/// Package `zygote.loader`, which ties `--natives` libraries to the application's class loader.
pub const LOADER: &[Class] = LOADER_CLASSES;

/// Package `javax.crac`, through which `org.crac` asks for a checkpoint.
pub const CRAC: &[Class] = CRAC_CLASSES;
