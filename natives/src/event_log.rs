//! `zygote.EventLog`.

use anyhow::Result;
use jni::Env;
use jni::objects::{JClass, JObjectArray, JString};
use jni::sys::jint;
use registry::{Proc, native};

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_EventLog",
    c"zygote.EventLog",
    &[native! { static fn write(tag: jint, values: JString[]) }],
);

fn write(env: &mut Env, _: JClass, tag: jint, values: JObjectArray<JString>) -> Result<()> {
    let values = crate::strings::from_array(env, &values)?;
    tracing::info!(target: "event", tag, ?values);
    Ok(())
}
