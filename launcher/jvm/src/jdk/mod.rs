//! Finds the JDK: `JAVA_HOME`, else `java` on `PATH`, else the usual folders.

pub mod activation;
pub mod library_path;
mod shim;
pub mod stand_in;
mod variants;

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use activation::Activation;
use anyhow::{Context, Result, bail, ensure};
pub use variants::Variants;

const OLDEST_VERSION: u32 = 11;
const SYSTEM_FOLDERS: [&str; 5] = ["/usr/lib/jvm", "/usr/lib64/jvm", "/usr/java", "/opt/java", "/opt"];

/// With a JDK's home after it, this has the launcher act as that JDK's `java` for a build, with `--warm`.
pub const CHILD_OPTION: &str = "--child-of";

#[derive(Clone)]
pub struct Jdk {
    pub home: PathBuf,
    /// The feature release, such as 17.
    pub version: u32,
}

impl Jdk {
    /// It may be too old for the launcher.
    pub fn find() -> Result<Self> {
        find_home().map(Self::at)
    }

    /// The JDK that this `java` runs, unless it is a shim that does more than that.
    pub fn run_by(java: &Path) -> Option<Self> {
        containing_jdk(java).or_else(|| shim::equivalent_home(java)).map(Self::at)
    }

    /// A stand-in's tools use its JDK whatever `JAVA_HOME` says, as a real JDK's tools do. If an upgrade
    /// has removed that JDK, they use the one that would be found without the stand-in.
    pub fn behind(stand_in: &Path) -> Result<Self> {
        let home = stand_in::real_home(stand_in).unwrap_or_else(|| stand_in.into());
        existing(home).map_or_else(Self::find, |home| Ok(Self::at(home)))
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

    /// Whether the launcher can do what this folder's `bin/java` does. A script or a link there may do anything.
    pub fn can_stand_in_for(home: &Path) -> bool {
        let (java, mut magic) = (home.join("bin/java"), [0; 4]);
        let is_program = fs::symlink_metadata(&java).is_ok_and(|found| found.is_file())
            && fs::File::open(&java).and_then(|mut file| file.read_exact(&mut magic)).is_ok();
        let has_vm = home.join("lib/server/libjvm.so").is_file();
        is_program && magic == *b"\x7fELF" && has_vm && Self::at(home.into()).is_supported()
    }

    /// Whether its VM takes a cgroup's CPU weight for a number of processors. That ended with 11.0.17, 17.0.5 and 19.
    pub fn counts_processors_by_weight(&self) -> bool {
        let update = || {
            let version = release_value(&self.home, "JAVA_VERSION")?;
            version.split(|c: char| !c.is_ascii_digit()).nth(2)?.parse::<u32>().ok()
        };
        match self.version {
            11 => update() < Some(17),
            17 => update() < Some(5),
            other => other < 19,
        }
    }

    pub fn is_supported(&self) -> bool {
        self.version >= OLDEST_VERSION
    }

    pub fn require_supported(self) -> Result<Self> {
        let (home, version) = (self.home.display(), self.version);
        ensure!(
            self.is_supported(),
            "{home} is Java {version}; set JAVA_HOME to Java {OLDEST_VERSION} or later"
        );
        Ok(self)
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
        Self {
            version: version.unwrap_or_else(|| if has_old_layout(&home) { 8 } else { OLDEST_VERSION }),
            home,
        }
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
        let followed =
            Activation::current().and_then(|line| line.followed_java(&home, &home.join("bin/java")));
        if let Some(real) = followed.and_then(|java| home_of(&java)) {
            return Ok(real);
        }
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
        || has_old_layout(home)
}

/// Some builds of JDK 8, such as Debian's, have no `release` file.
fn has_old_layout(home: &Path) -> bool {
    ["jre/lib/rt.jar", "lib/rt.jar"].iter().any(|part| home.join(part).is_file())
}

fn existing(home: PathBuf) -> Option<PathBuf> {
    is_jdk(&home).then(|| home.canonicalize().ok())?
}

pub fn is_this_program(file: &Path) -> bool {
    let identity = |file: &Path| fs::metadata(file).ok().map(|found| (found.dev(), found.ino()));
    identity(file).is_some_and(|found| identity(Path::new("/proc/self/exe")) == Some(found))
}

/// The JDK whose own command this is, behind any links.
fn containing_jdk(command: &Path) -> Option<PathBuf> {
    command.canonicalize().ok()?.ancestors().nth(2).filter(|home| is_jdk(home)).map(Into::into)
}

fn home_of(java: &Path) -> Option<PathBuf> {
    fs::metadata(java).ok().filter(|found| found.is_file() && found.mode() & 0o111 != 0)?;
    if let Some(behind) = java.canonicalize().ok()?.ancestors().nth(2).and_then(stand_in::real_home) {
        return existing(behind);
    }
    containing_jdk(java).or_else(|| (!is_this_program(java)).then(|| shim::home(java))?)
}

fn newest_installed() -> Option<PathBuf> {
    let homes = SYSTEM_FOLDERS.iter().flat_map(fs::read_dir).flatten().flatten().map(|entry| entry.path());
    let usable = homes.filter(|home| home.join("lib/server/libjvm.so").exists()).map(Jdk::at);
    let preferred = usable.max_by_key(|jdk| {
        (jdk.home.ends_with("default-java") && jdk.version >= OLDEST_VERSION, jdk.version, jdk.home.clone())
    });
    preferred?.home.canonicalize().ok()
}
