//! `zygote.ErrnoException`.

use std::io;

use anyhow::Result;
use jni::objects::JThrowable;
use jni::{Env, JValue, jni_sig};
use nix::errno::Errno;
use registry::BootClass;

pub trait OrThrow<T> {
    /// Throws a failure as an `ErrnoException` that names `call` and what it was applied to.
    fn or_throw_on(self, env: &mut Env, call: &str, subject: &str) -> Result<T>;

    fn or_throw(self, env: &mut Env, call: &str) -> Result<T>
    where
        Self: Sized,
    {
        self.or_throw_on(env, call, "")
    }
}

impl<T, E: Into<io::Error>> OrThrow<T> for Result<T, E> {
    fn or_throw_on(self, env: &mut Env, call: &str, subject: &str) -> Result<T> {
        let error = match self {
            Ok(value) => return Ok(value),
            Err(error) => error.into(),
        };
        let errno = error.raw_os_error().map_or(Errno::EINVAL, Errno::from_raw);
        let message = env.new_string(format!("{call}({subject}) failed: {errno}"))?;
        let call = env.new_string(call)?;
        let exception = env.new_object(
            BootClass("zygote.ErrnoException"),
            jni_sig!("(Ljava/lang/String;ILjava/lang/String;)V"),
            &[(&call).into(), JValue::Int(errno as i32), (&message).into()],
        )?;
        let exception = env.cast_local::<JThrowable>(exception)?;
        env.throw(exception)?;
        Err(error.into())
    }
}
