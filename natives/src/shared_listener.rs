//! `zygote.SharedListener`.

use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd, RawFd};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use jni::objects::{JClass, JObject, JString};
use jni::sys::jint;
use jni::{Env, jni_sig, jni_str};
use registry::{Proc, native};

use crate::errno::OrThrow;
use crate::sys;

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_SharedListener",
    c"zygote.SharedListener",
    &[
        native! { static fn inherited_port(name: JString) -> jint },
        native! {
            static fn adopt(
                name: JString,
                channel: java.nio.channels.ServerSocketChannel,
                local: java.net.InetSocketAddress,
            )
        },
        native! { static fn declare(name: JString, channel: java.nio.channels.ServerSocketChannel) },
    ],
);

struct Listeners {
    inherited: Vec<(String, TcpListener)>,
    declared: Vec<(String, RawFd)>,
}

fn listeners() -> MutexGuard<'static, Listeners> {
    static LISTENERS: Mutex<Listeners> =
        Mutex::new(Listeners { inherited: Vec::new(), declared: Vec::new() });
    LISTENERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Offers the previous zygote's listeners, by name, to this one's preload.
pub fn inherit(sockets: Vec<(String, OwnedFd)>) {
    listeners().inherited = sockets.into_iter().map(|(name, socket)| (name, socket.into())).collect();
}

/// Closes the inherited listeners that nobody asked for, and returns the declared ones.
/// Java owns these descriptors and may have closed some since.
pub fn take_declared() -> Vec<(String, RawFd)> {
    let mut listeners = listeners();
    listeners.inherited.clear();
    std::mem::take(&mut listeners.declared)
}

fn number_of(env: &mut Env, channel: &JObject) -> Result<RawFd> {
    Ok(env.get_field(channel, jni_str!("fdVal"), jni_sig!("I"))?.i()?)
}

fn inherited_port(env: &mut Env, _: JClass, name: JString) -> Result<jint> {
    let name = name.try_to_string(env)?;
    match listeners().inherited.iter().find(|(other, _)| *other == name) {
        Some((_, socket)) => Ok(socket.local_addr()?.port().into()),
        None => Ok(-1),
    }
}

fn adopt(env: &mut Env, _: JClass, name: JString, channel: JObject, local: JObject) -> Result<()> {
    let name = name.try_to_string(env)?;
    let (_, socket) = {
        let inherited = &mut listeners().inherited;
        inherited.remove(inherited.iter().position(|(other, _)| *other == name).context("no such listener")?)
    };
    sys::replace_java_descriptor(socket.as_fd(), number_of(env, &channel)?).or_throw(env, "dup3")?;
    // The field's type was widened in JDK 16.
    let field = jni_str!("localAddress");
    if env.set_field(&channel, field, jni_sig!("Ljava/net/SocketAddress;"), (&local).into()).is_err() {
        env.exception_clear();
        env.set_field(&channel, field, jni_sig!("Ljava/net/InetSocketAddress;"), (&local).into())?;
    }
    Ok(())
}

fn declare(env: &mut Env, _: JClass, name: JString, channel: JObject) -> Result<()> {
    let declaration = (name.try_to_string(env)?, number_of(env, &channel)?);
    listeners().declared.push(declaration);
    Ok(())
}
