//! The JDKs on this machine.

use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;
use std::{env, fs};

pub struct Jdk {
    pub home: PathBuf,
    pub version: u32,
    release: String,
}

impl Jdk {
    fn at(home: PathBuf) -> Option<Self> {
        let (home, release) = (home.canonicalize().ok()?, fs::read_to_string(home.join("release")).ok()?);
        let version = release.split_once("JAVA_VERSION=\"")?.1.split(['.', '"', '-']).next()?.parse().ok()?;
        (version >= 11 && home.join("lib/server/libjvm.so").exists()).then_some(Self {
            home,
            version,
            release,
        })
    }

    pub fn has_module(&self, module: &str) -> bool {
        self.release.split([' ', '"']).any(|word| word == module)
    }

    pub fn tool(&self, name: &str) -> Command {
        let mut tool = Command::new(self.home.join("bin").join(name));
        tool.env_clear().env("LANG", "C.UTF-8");
        tool
    }
}

/// One JDK of each version, oldest first: those in `LAUNCHER_TEST_JDKS`, or else all that are installed.
pub fn jdks() -> &'static [Jdk] {
    static FOUND: OnceLock<Vec<Jdk>> = OnceLock::new();
    FOUND.get_or_init(|| {
        let homes = env::var_os("LAUNCHER_TEST_JDKS")
            .map_or_else(installed, |list| env::split_paths(&list).collect());
        let mut jdks: Vec<Jdk> = homes.into_iter().filter_map(Jdk::at).collect();
        jdks.sort_by_key(|jdk| (jdk.version, !jdk.has_module("jdk.compiler")));
        jdks.dedup_by_key(|jdk| jdk.version);
        jdks
    })
}

fn installed() -> Vec<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let on_path = env::split_paths(&path)
        .filter_map(|bin| Some(bin.join("javac").canonicalize().ok()?.ancestors().nth(2)?.into()));
    let system = fs::read_dir("/usr/lib/jvm").into_iter().flatten().flatten().map(|entry| entry.path());
    env::var_os("JAVA_HOME").map(PathBuf::from).into_iter().chain(on_path).chain(system).collect()
}

/// The newest that can compile.
pub fn newest_jdk() -> &'static Jdk {
    jdks().iter().rfind(|jdk| jdk.has_module("jdk.compiler")).expect("the tests need JDK 11 or later")
}
