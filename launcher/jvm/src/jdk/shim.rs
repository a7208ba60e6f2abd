//! Version managers put a shim on `PATH`, and only running it tells which JDK it stands for.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use os::words;

use super::activation::Activation;
use super::is_jdk;

/// Set while a shim is asked for its JDK, in case it runs this launcher.
const PROBING: &str = "_LAUNCHER_PROBING";

/// The JDK that a shim runs here and now.
pub fn home(shim: &Path) -> Option<PathBuf> {
    Trace::of(shim).map(|trace| trace.home).or_else(|| ask_vm(shim))
}

/// As [`home`], if running that JDK is all that the shim does. jenv can add options, and mise, whose shims
/// are no scripts, sets the project's variables.
pub fn equivalent_home(shim: &Path) -> Option<PathBuf> {
    let mut start = [0; 2];
    File::open(shim).and_then(|mut file| file.read_exact(&mut start)).ok().filter(|()| start == *b"#!")?;
    Trace::of(shim).filter(|trace| !trace.has_options).map(|trace| trace.home)
}

/// What `java` tells of itself before it starts a VM, which takes it only a few milliseconds.
struct Trace {
    home: PathBuf,
    has_options: bool,
}

impl Trace {
    fn of(shim: &Path) -> Option<Self> {
        let mut probe = Command::new(shim);
        let output = run(probe.arg("-fullversion").env("_JAVA_LAUNCHER_DEBUG", "1"))?.stdout;
        let after =
            |start: &[u8]| output.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(start));
        let libjvm = words::path(after(b"JVM path is ")?);
        // In JDK 8 this is jre/lib/amd64/server/libjvm.so, and in later ones lib/server/libjvm.so.
        let home = libjvm.ancestors().take(6).find(|folder| is_jdk(folder))?.canonicalize().ok()?;
        Some(Self { home, has_options: after(b"argv[2] = ").is_some() })
    }
}

fn ask_vm(shim: &Path) -> Option<PathBuf> {
    let output = run(Command::new(shim).args(["-XshowSettings:properties", "-version"]))?;
    let settings = String::from_utf8(output.stderr).ok()?;
    settings.lines().find_map(|line| line.trim_start().strip_prefix("java.home = ")).map(PathBuf::from)
}

fn run(probe: &mut Command) -> Option<Output> {
    if std::env::var_os(PROBING).is_some() {
        return None;
    }
    // A shim that falls back on the system's `java` must not find a stand-in.
    for (name, value) in Activation::current().iter().flat_map(Activation::undone) {
        match value {
            Some(value) => probe.env(name, value),
            None => probe.env_remove(name),
        };
    }
    probe.env(PROBING, "1").env_remove("LAUNCHER_OPTIONS").env_remove("JDK_JAVA_OPTIONS");
    probe.stdin(Stdio::null()).output().ok()
}
