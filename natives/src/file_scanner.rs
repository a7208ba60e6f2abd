//! `zygote.FileScanner`.

use std::io;
use std::os::unix::ffi::OsStrExt;

use anyhow::Result;
use jni::objects::{JByteArray, JClass, JObject};
use jni::{Env, JValue, jni_sig, jni_str};
use registry::{Proc, native, with_frame};
use walkdir::WalkDir;

use crate::errno::OrThrow;
use crate::file_utils::path_from;

pub(crate) const PROC: Proc = Proc::new(
    c"register_zygote_FileScanner",
    c"zygote.FileScanner",
    &[native! { static fn walk(root: jbyte[], client: "zygote.FileScanner$Client") }],
);

fn walk(env: &mut Env, class: JClass, root: JByteArray, client: JObject) -> Result<()> {
    let root = path_from(env, &root)?;
    std::fs::read_dir(&root).or_throw_on(env, "opendir", &root.to_string_lossy())?;
    for entry in WalkDir::new(&root).min_depth(1) {
        let described = entry
            .map_err(|error| ("opendir", error))
            .and_then(|entry| Ok((entry.metadata().map_err(|error| ("lstat", error))?, entry)));
        let (status, entry) = match described {
            Ok(described) => described,
            Err((call, error)) => {
                let path = error.path().unwrap_or(&root).to_string_lossy().into_owned();
                match error.into_io_error() {
                    Some(error) if error.kind() != io::ErrorKind::NotFound => {
                        return Err(error).or_throw_on(env, call, &path);
                    }
                    _ => continue,
                }
            }
        };
        with_frame(env, |env| {
            let path = env.byte_array_from_slice(entry.path().as_os_str().as_bytes())?;
            env.call_static_method(
                &class,
                jni_str!("deliver"),
                jni_sig!("(Lzygote/FileScanner$Client;[BZJ)V"),
                &[
                    (&client).into(),
                    (&path).into(),
                    status.is_dir().into(),
                    JValue::Long(status.len() as i64),
                ],
            )?;
            Ok(())
        })?;
    }
    Ok(())
}
