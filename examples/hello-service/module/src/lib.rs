//! A device module that keeps its value in the file `$HELLO_DEVICE`, or `hello.dev`.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;

use hello_hal::{Module, VERSION};

const EIO: i32 = 5;

#[allow(unsafe_code)]
#[unsafe(no_mangle)]
static HELLO_MODULE: Module =
    Module { version: VERSION, id: *b"hello\0\0\0\0\0\0\0\0\0\0\0", open, set_val, get_val };

fn device() -> PathBuf {
    std::env::var_os("HELLO_DEVICE").unwrap_or_else(|| "hello.dev".into()).into()
}

fn status(outcome: io::Result<()>) -> i32 {
    outcome.map_or_else(|error| error.raw_os_error().unwrap_or(EIO), |()| 0)
}

extern "C" fn open() -> i32 {
    status(File::options().append(true).create(true).open(device()).map(drop))
}

extern "C" fn set_val(value: i32) -> i32 {
    status(fs::write(device(), format!("{value}\n")))
}

extern "C" fn get_val(value: &mut i32) -> i32 {
    status(fs::read_to_string(device()).and_then(|text| {
        *value = if text.trim().is_empty() { 0 } else { text.trim().parse().map_err(io::Error::other)? };
        Ok(())
    }))
}
