//! `zygote.FileUtils`.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::Result;
use jni::objects::{JByteArray, JClass, JObject};
use jni::sys::jboolean;
use jni::{Env, JValue, jni_sig, jni_str};
use registry::{Proc, native};

use crate::errno::OrThrow;

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_FileUtils",
    c"zygote.FileUtils",
    &[
        native! { static fn fill(path: jbyte[], follow_links: jboolean, status: "zygote.FileUtils$FileStatus") },
    ],
);

pub(crate) fn path_from(env: &Env, bytes: &JByteArray) -> Result<PathBuf> {
    Ok(OsString::from_vec(env.convert_byte_array(bytes)?).into())
}

fn fill(env: &mut Env, _: JClass, path: JByteArray, follow_links: jboolean, status: JObject) -> Result<()> {
    let path = path_from(env, &path)?;
    let (call, found) =
        if follow_links { ("stat", fs::metadata(&path)) } else { ("lstat", fs::symlink_metadata(&path)) };
    let found = found.or_throw_on(env, call, &path.to_string_lossy())?;
    let nanos = |seconds: i64, nanos: i64| seconds.saturating_mul(1_000_000_000).saturating_add(nanos);
    for (field, value) in [
        (jni_str!("dev"), found.dev() as i64),
        (jni_str!("ino"), found.ino() as i64),
        (jni_str!("nlink"), found.nlink() as i64),
        (jni_str!("size"), found.size() as i64),
        (jni_str!("blocks"), found.blocks() as i64),
        (jni_str!("atimeNanos"), nanos(found.atime(), found.atime_nsec())),
        (jni_str!("mtimeNanos"), nanos(found.mtime(), found.mtime_nsec())),
        (jni_str!("ctimeNanos"), nanos(found.ctime(), found.ctime_nsec())),
    ] {
        env.set_field(&status, field, jni_sig!("J"), JValue::Long(value))?;
    }
    for (field, value) in
        [(jni_str!("mode"), found.mode()), (jni_str!("uid"), found.uid()), (jni_str!("gid"), found.gid())]
    {
        env.set_field(&status, field, jni_sig!("I"), JValue::Int(value as i32))?;
    }
    Ok(())
}
