//! Finds the JDK: `JAVA_HOME`, else `java` on `PATH`, else the usual folders.

pub mod library_path;
pub mod stand_in;
mod variants;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
pub use variants::Variants;

const OLDEST_VERSION: u32 = 11;
const SYSTEM_FOLDERS: [&str; 5] = ["/usr/lib/jvm", "/usr/lib64/jvm", "/usr/java", "/opt/java", "/opt"];

/// With a JDK's home after it, this has the launcher act as that JDK's `java` with plain `--fork`.
pub const CHILD_OPTION: &str = "--child-of";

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
        Self::supported(find_home()?)
    }

    /// A stand-in's tools use its JDK whatever `JAVA_HOME` says, as a real JDK's tools do. If an upgrade
    /// has removed that JDK, they use the one that would be found without the stand-in.
    pub fn behind(stand_in: &Path) -> Result<Self> {
        let home = stand_in::real_home(stand_in).unwrap_or_else(|| stand_in.into());
        existing(home).map_or_else(Self::find, Self::supported)
    }

    /// The name by which the user selected this JDK. That is often a link, such as `default-java` or
    /// sdkman's `current`, which stays valid when the JDK behind it is replaced.
    pub fn selected_name(&self) -> PathBuf {
        let path = env::var_os("PATH").unwrap_or_default();
        let on_path = env::split_paths(&path).filter_map(|bin| Some(bin.parent()?.to_owned()));
        let names = env::var_os("JAVA_HOME").map(PathBuf::from).into_iter().chain(on_path);
        names
            .map(|home| stand_in::real_home(&home).unwrap_or(home))
            .find(|home| home.is_absolute() && home.canonicalize().is_ok_and(|real| real == self.home))
            .map_or_else(|| self.home.clone(), |home| home.components().collect())
    }

    fn supported(home: PathBuf) -> Result<Self> {
        let jdk = Self::at(home);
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
        let behind = stand_in::real_home(&home);
        let is_stand_in = behind.is_some();
        if let Some(real) = existing(behind.unwrap_or_else(|| home.clone())) {
            return Ok(real);
        }
        // A folder that holds only a link to us is how scripts that insist on JAVA_HOME are served.
        if !is_stand_in && !is_this_program(&home.join("bin/java")) {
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

fn existing(home: PathBuf) -> Option<PathBuf> {
    is_jdk(&home).then(|| home.canonicalize().ok())?
}

pub fn is_this_program(file: &Path) -> bool {
    let identity = |file: &Path| fs::metadata(file).ok().map(|found| (found.dev(), found.ino()));
    identity(file).is_some_and(|found| identity(Path::new("/proc/self/exe")) == Some(found))
}

fn home_of(java: &Path) -> Option<PathBuf> {
    fs::metadata(java).ok().filter(|found| found.is_file() && found.mode() & 0o111 != 0)?;
    let real = java.canonicalize().ok()?;
    let home = real.parent()?.parent();
    if let Some(behind) = home.and_then(stand_in::real_home) {
        return existing(behind);
    }
    match home.filter(|home| is_jdk(home)) {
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
