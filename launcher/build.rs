//! Records the commit for `--launcher-version`. Also packs the binary's relocations, so that a client starts sooner,
//! if the linker and the C library allow it.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let commit = commit().map(|commit| format!(" ({commit})")).unwrap_or_default();
    println!("cargo::rustc-env=LAUNCHER_VERSION={}{commit}", env::var("CARGO_PKG_VERSION")?);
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

/// `None` without git, or if these sources are not part of a checkout.
fn commit() -> Option<String> {
    let git = |arguments: &[&str]| {
        let ran = Command::new("git").args(arguments).output().ok().filter(|ran| ran.status.success())?;
        Some(String::from_utf8(ran.stdout).ok()?.trim_end().to_owned())
    };
    // Unpacked sources may lie inside some other project's checkout.
    git(&["ls-files", "--error-unmatch", "build.rs"])?;
    let branch = git(&["symbolic-ref", "HEAD"]);
    for name in ["HEAD", "logs/HEAD"].into_iter().chain(branch.as_deref()) {
        // Cargo would run this script for every build if it named a missing file.
        if let Some(file) = git(&["rev-parse", "--git-path", name]).filter(|file| Path::new(file).exists()) {
            println!("cargo::rerun-if-changed={file}");
        }
    }
    git(&["rev-parse", "--short", "HEAD"])
}

/// Tries it on a small program, with the linker and the flags of this build.
fn links_with(argument: &str, out: &Path) -> Result<bool> {
    // This function is new in glibc 2.36 too, so the probe fails when a build is linked against an older one.
    let probe = r#"extern "C" { fn arc4random() -> u32; } fn main() { unsafe { arc4random() }; }"#;
    fs::write(out.join("probe.rs"), probe)?;
    let mut rustc = Command::new(env::var("RUSTC")?);
    rustc.arg(out.join("probe.rs")).arg("--out-dir").arg(out).args(["--target", &env::var("TARGET")?]);
    rustc.args(env::var("CARGO_ENCODED_RUSTFLAGS")?.split_terminator('\x1f'));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    Ok(rustc.arg(format!("-Clink-arg={argument}")).output()?.status.success())
}
