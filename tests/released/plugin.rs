//! A plug-in that exercises the ABI's corners. Its Java side is `fixture.Plugged`.

use registry::anyhow::ensure;
use registry::jni::objects::{JClass, JString};
use registry::jni::sys::{jboolean, jint};
use registry::jni::{Env, JValue, jni_sig, jni_str};
use registry::threads::{self, Kind};
use registry::{Loader, Proc, Result, native};

const SWITCHED: &[Proc] = &[Proc::new(
    c"register_Switched",
    c"fixture.Plugged$Switched",
    &[native! { static fn answer() -> jint }],
)];

registry::plugin!(&[
    Proc::new(
        c"register_Plugged",
        c"fixture.Plugged",
        &[
            native! { static fn add(a: jint, b: jint) -> jint },
            native! { static fn explode() },
            native! { static fn spawn(name: JString, panics: jboolean) },
            native! { static fn bind(bound: jboolean) },
        ],
    )
    .with_setup(&native! { static fn setup() }),
    SWITCHED[0],
]);

fn setup(_: &mut Env, _: JClass) -> Result<()> {
    ensure!(std::env::var_os("FAIL_SETUP").is_none(), "no device");
    Ok(())
}

fn add(_: &mut Env, _: JClass, a: jint, b: jint) -> Result<jint> {
    Ok(a + b)
}

fn answer(_: &mut Env, _: JClass) -> Result<jint> {
    Ok(42)
}

fn explode(_: &mut Env, _: JClass) -> Result<()> {
    panic!("{} exploded", "it")
}

fn spawn(env: &mut Env, _: JClass, name: JString, panics: jboolean) -> Result<()> {
    threads::spawn(&name.try_to_string(env)?, Kind::User, move |env| {
        assert!(!panics, "thread exploded");
        env.call_static_method(
            jni_str!("fixture/Plugged$Callback"),
            jni_str!("run"),
            jni_sig!("(I)V"),
            &[JValue::Int(7)],
        )?;
        Ok(())
    })
}

fn bind(env: &mut Env, _: JClass, bound: jboolean) -> Result<()> {
    (if bound { registry::register } else { registry::unregister })(env, Loader::Caller, SWITCHED)
}
