//! Natives for `HelloService`, which reach the device through a module chosen at run time.

use std::io;
use std::path::Path;
use std::sync::{PoisonError, RwLock};

use hello_hal::{MODULE_SYMBOL, Module, VERSION};
use registry::anyhow::ensure;
use registry::exception::Throw;
use registry::jni::Env;
use registry::jni::objects::{JClass, JString};
use registry::jni::sys::jint;
use registry::{Proc, Result, native};

registry::plugin!(&[Proc::new(
    c"register_HelloService",
    c"HelloService",
    &[
        native! { static fn init(module_directory: JString, id: JString) },
        native! { static fn set_val(value: jint) },
        native! { static fn get_val() -> jint },
    ],
)]);

static MODULE: RwLock<Option<&'static Module>> = RwLock::new(None);

fn io_error(message: String) -> Throw {
    Throw::new("java.io.IOException", message)
}

fn check(call: &str, errno: i32) -> Result<()> {
    ensure!(errno == 0, io_error(format!("{call} failed: {}", io::Error::from_raw_os_error(errno))));
    Ok(())
}

#[allow(unsafe_code)]
fn load(file: &Path) -> Result<&'static Module, libloading::Error> {
    // SAFETY: the module directory is trusted, this symbol is a `Module`, and the library is leaked.
    unsafe {
        Ok(&**Box::leak(Box::new(libloading::Library::new(file)?)).get::<*const Module>(MODULE_SYMBOL)?)
    }
}

fn init(env: &mut Env, _: JClass, module_directory: JString, id: JString) -> Result<()> {
    let id = id.try_to_string(env)?;
    let is_plain = id.chars().all(|character| character.is_ascii_alphanumeric());
    ensure!(is_plain, Throw::new("java.lang.IllegalArgumentException", format!("{id:?} is not a module id")));
    let file = Path::new(".").join(module_directory.try_to_string(env)?).join(format!("lib{id}_module.so"));
    let module =
        load(&file).map_err(|error| io_error(format!("no module {id} at {}: {error}", file.display())))?;
    let matches =
        module.version == VERSION && module.id.split(|&byte| byte == 0).next() == Some(id.as_bytes());
    ensure!(matches, io_error(format!("{} is not version {VERSION} of module {id}", file.display())));
    check("open", (module.open)())?;
    *MODULE.write().unwrap_or_else(PoisonError::into_inner) = Some(module);
    Ok(())
}

fn module() -> Result<&'static Module> {
    let module = *MODULE.read().unwrap_or_else(PoisonError::into_inner);
    Ok(module.ok_or_else(|| Throw::new("java.lang.IllegalStateException", "call HelloService.init first"))?)
}

fn set_val(_: &mut Env, _: JClass, value: jint) -> Result<()> {
    check("set_val", (module()?.set_val)(value))
}

fn get_val(_: &mut Env, _: JClass) -> Result<jint> {
    let mut value = 0;
    check("get_val", (module()?.get_val)(&mut value))?;
    Ok(value)
}
