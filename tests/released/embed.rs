//! A launcher of one's own, with an extra table and both hooks. It implements `Embedded.java`.

use launcher::Runtime;
use registry::jni::objects::JClass;
use registry::jni::sys::jint;
use registry::jni::{Env, jni_sig, jni_str};
use registry::threads::{self, Body, Kind};
use registry::{Proc, Result, native};

const TABLE: &[Proc] =
    &[Proc::new(c"register_Embedded", c"Embedded", &[native! { static fn square(number: jint) -> jint }])];

fn square(_: &mut Env, _: JClass, number: jint) -> Result<jint> {
    Ok(number.saturating_mul(number))
}

fn announce_host(env: &mut Env) -> Result<()> {
    let (key, value) = (env.new_string("host")?, env.new_string("embed")?);
    let signature = jni_sig!("(Ljava/lang/String;Ljava/lang/String;)Ljava/lang/String;");
    env.call_static_method(
        jni_str!("java/lang/System"),
        jni_str!("setProperty"),
        signature,
        &[(&key).into(), (&value).into()],
    )?;
    Ok(())
}

fn prefix_name(name: &str, kind: Kind, body: Body) -> Result<()> {
    threads::create_attached(&format!("embed-{name}"), kind, body)
}

fn main() {
    let runtime = Runtime::new().with_table(TABLE).on_vm_created(announce_host).with_thread_hook(prefix_name);
    std::process::exit(runtime.run(std::env::args_os()));
}
