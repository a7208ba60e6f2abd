//! Finds the JDK: `JAVA_HOME`, else `java` on `PATH`, else the usual folders.

mod variants;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
pub use variants::Variants;

const OLDEST_VERSION: u32 = 11;
const SYSTEM_FOLDERS: [&str; 5] = ["/usr/lib/jvm", "/usr/lib64/jvm", "/usr/java", "/opt/java", "/opt"];

/// Set while a `java` script is asked for its JDK, in case the script runs this launcher.
const PROBING: &str = "_LAUNCHER_PROBING";

#[derive(Clone)]
pub struct Jdk {
    pub home: PathBuf,
    /// The feature release, such as 17.
    pub version: u32,
}

impl Jdk {
    pub fn find() -> Result<Self> {
        let jdk = Self::at(find_home()?);
        let (home, version) = (jdk.home.display(), jdk.version);
        ensure!(
            version >= OLDEST_VERSION,
            "{home} is Java {version}; set JAVA_HOME to Java {OLDEST_VERSION} or later"
        );
        Ok(jdk)
    }

    fn at(home: PathBuf) -> Self {
        let version = release_value(&home, "JAVA_VERSION").and_then(|version| {
            version
                .strip_prefix("1.")
                .unwrap_or(&version)
                .split(|c: char| !c.is_ascii_digit())
                .next()?
                .parse()
                .ok()
        });
        Self { version: version.unwrap_or(OLDEST_VERSION), home }
    }
}

fn release_value(home: &Path, name: &str) -> Option<String> {
    let release = fs::read_to_string(home.join("release")).ok()?;
    release
        .lines()
        .find_map(|line| Some(line.strip_prefix(name)?.strip_prefix('=')?.trim_matches('"').to_owned()))
}

fn find_home() -> Result<PathBuf> {
    if let Some(home) =
        env::var_os("JAVA_HOME").map(PathBuf::from).filter(|home| !home.as_os_str().is_empty())
    {
        if is_jdk(&home) {
            return Ok(home.canonicalize()?);
        }
        // A folder that holds only a link to us is how scripts that insist on JAVA_HOME are served.
        if !is_this_program(&home.join("bin/java")) {
            bail!("JAVA_HOME is {}, which is not a JDK: it has no lib/server/libjvm.so", home.display());
        }
    }
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path)
        .find_map(|directory| home_of(&directory.join("java")))
        .or_else(newest_installed)
        .context("no JDK found; install Java 11 or later, or set JAVA_HOME")
}

fn is_jdk(home: &Path) -> bool {
    ["lib/server/libjvm.so", "lib/jvm.cfg", "release"].iter().any(|part| home.join(part).is_file())
}

fn is_this_program(file: &Path) -> bool {
    let identity = |file: &Path| fs::metadata(file).ok().map(|found| (found.dev(), found.ino()));
    identity(file).is_some_and(|found| identity(Path::new("/proc/self/exe")) == Some(found))
}

fn home_of(java: &Path) -> Option<PathBuf> {
    fs::metadata(java).ok().filter(|found| found.is_file() && found.mode() & 0o111 != 0)?;
    let real = java.canonicalize().ok()?;
    match real.parent()?.parent().filter(|home| is_jdk(home)) {
        Some(home) => Some(home.to_owned()),
        None if is_this_program(java) || env::var_os(PROBING).is_some() => None,
        None => ask_for_home(java),
    }
}

/// Version managers put a script on `PATH`, and only running it tells which JDK it stands for.
fn ask_for_home(java: &Path) -> Option<PathBuf> {
    let mut probe = Command::new(java);
    probe.args(["-XshowSettings:properties", "-version"]).env(PROBING, "1").env_remove("LAUNCHER_OPTIONS");
    let settings = String::from_utf8(probe.stdin(Stdio::null()).output().ok()?.stderr).ok()?;
    settings.lines().find_map(|line| line.trim_start().strip_prefix("java.home = ")).map(PathBuf::from)
}

fn newest_installed() -> Option<PathBuf> {
    let homes = SYSTEM_FOLDERS.iter().flat_map(fs::read_dir).flatten().flatten().map(|entry| entry.path());
    let usable = homes.filter(|home| home.join("lib/server/libjvm.so").exists()).map(Jdk::at);
    let preferred = usable.max_by_key(|jdk| {
        (jdk.home.ends_with("default-java") && jdk.version >= OLDEST_VERSION, jdk.version, jdk.home.clone())
    });
    preferred?.home.canonicalize().ok()
}
