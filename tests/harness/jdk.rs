//! The JDKs on this machine.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;
use std::{env, fs};

use crate::runs_everything;
use crate::skips::is_switched_on;

const LIST_VARIABLE: &str = "LAUNCHER_TEST_JDKS";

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

    pub fn can_compile(&self) -> bool {
        self.has_module("jdk.compiler")
    }

    pub fn tool(&self, name: &str) -> Command {
        let mut tool = Command::new(self.home.join("bin").join(name));
        tool.env_clear().env("LANG", "C.UTF-8");
        if name != "java" {
            // These runs are too short for the optimizing compiler, which would take a core from other tests.
            tool.arg("-J-XX:TieredStopAtLevel=1");
        }
        tool
    }
}

/// One JDK of each version, oldest first: those in `LAUNCHER_TEST_JDKS`, or else all that are installed.
/// It panics if there is none, or if an entry of that list is not a JDK.
pub fn all_jdks() -> &'static [Jdk] {
    static FOUND: OnceLock<Vec<Jdk>> = OnceLock::new();
    FOUND.get_or_init(|| {
        let mut jdks: Vec<Jdk> = match env::var_os(LIST_VARIABLE) {
            Some(list) => listed(&list).unwrap_or_else(|problem| panic!("{problem}")),
            None => installed().into_iter().filter_map(Jdk::at).collect(),
        };
        assert!(!jdks.is_empty(), "the tests need JDK 11 or later; set JAVA_HOME or {LIST_VARIABLE}");
        jdks.sort_by_key(|jdk| (jdk.version, !jdk.can_compile()));
        jdks.dedup_by_key(|jdk| jdk.version);
        jdks
    })
}

/// The JDKs that a test should loop over. Unless the user asks for more, that is only [`newest_jdk`].
pub fn jdks() -> Vec<&'static Jdk> {
    if uses_several_jdks() { thinned(all_jdks().iter().collect()) } else { vec![newest_jdk()] }
}

pub(crate) fn uses_several_jdks() -> bool {
    runs_everything() || env::var_os(LIST_VARIABLE).is_some()
}

/// Leaves only the oldest and the newest if `LAUNCHER_TEST_TWO_JDKS` asks for that. They differ the most.
pub(crate) fn thinned(mut jdks: Vec<&Jdk>) -> Vec<&Jdk> {
    if is_switched_on("LAUNCHER_TEST_TWO_JDKS") && jdks.len() > 2 {
        jdks.drain(1..jdks.len() - 1);
    }
    jdks
}

fn listed(list: &OsStr) -> Result<Vec<Jdk>, String> {
    let open = |home: PathBuf| {
        Jdk::at(home.clone())
            .ok_or(format!("{LIST_VARIABLE} names {home:?}, which is not the home of JDK 11 or later"))
    };
    env::split_paths(list).map(open).collect()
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
    all_jdks().iter().rfind(|jdk| jdk.can_compile()).expect("the tests need a JDK that has javac")
}
