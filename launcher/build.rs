//! Packs the binary's relocations, so that a client starts sooner, if the linker and the C library allow it.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    if env::var("TARGET")? != "x86_64-unknown-linux-gnu" {
        return Ok(());
    }
    // The loader reads a hundredth as much of a packed table. It needs glibc 2.36, so the probe must also run.
    let packing = "-Wl,-z,pack-relative-relocs";
    if links_with(packing, &out)?
        && Command::new(out.join("probe")).output().is_ok_and(|ran| ran.status.success())
    {
        println!("cargo::rustc-link-arg-bins={packing}");
    }
    Ok(())
}

/// Tries it on an empty program, with the linker and the flags of this build.
fn links_with(argument: &str, out: &Path) -> Result<bool> {
    fs::write(out.join("probe.rs"), "fn main() {}")?;
    let mut rustc = Command::new(env::var("RUSTC")?);
    rustc.arg(out.join("probe.rs")).arg("--out-dir").arg(out).args(["--target", &env::var("TARGET")?]);
    rustc.args(env::var("CARGO_ENCODED_RUSTFLAGS")?.split_terminator('\x1f'));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    Ok(rustc.arg(format!("-Clink-arg={argument}")).output()?.status.success())
}
