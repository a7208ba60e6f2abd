//! Everything that is needed to start a VM and run a program in it.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use borsh::{BorshDeserialize, BorshSerialize};
use jni::Env;
use os::words;
use registry::Proc;
use registry::threads::{self, CreateHook};

use crate::jar::Manifest;
use crate::jdk::{Jdk, Variants};
use crate::options::{JavaOptions, Mode};

/// The code that an embedder adds to start-up.
#[derive(Clone, Copy)]
pub struct Hooks {
    pub table: &'static [Proc],
    pub on_vm_created: fn(&mut Env) -> Result<()>,
    pub create_thread: CreateHook,
    /// Whether the embedder has given a table or a VM-created hook, which may read anything in the VM.
    pub runs_embedder_code: bool,
    /// Whether this process runs the launcher's own binary, which can be started again in another role.
    pub is_launcher: bool,
}

impl Default for Hooks {
    fn default() -> Self {
        Self {
            table: &[],
            on_vm_created: |_| Ok(()),
            create_thread: threads::create_attached,
            runs_embedder_code: false,
            is_launcher: false,
        }
    }
}

#[derive(Clone)]
pub struct Invocation {
    pub java: JavaOptions,
    pub jdk: Jdk,
    pub variants: Variants,
    pub libjvm: PathBuf,
    /// Files that list the classes to initialize before `main`.
    pub preload: Vec<PathBuf>,
    /// Native libraries to load and register before `main`.
    pub natives: Vec<PathBuf>,
    pub hooks: Hooks,
}

impl Invocation {
    /// False for command lines such as `-version` and `--dry-run`.
    pub fn runs_main(&self) -> bool {
        let queries = &self.java.queries;
        self.java.target.is_some() && !queries.then_exit && !queries.dry_run
    }

    /// The class whose `main` runs, or the module's name if its descriptor decides that.
    /// A relative jar is looked for in `directory`.
    pub fn main_class(&self, directory: &Path) -> Option<String> {
        let target = self.java.target.as_ref()?;
        let name = match target.mode {
            Mode::Jar => Manifest::of(&directory.join(words::path(&target.name))).get("Main-Class")?.to_vec(),
            Mode::Class => target.name.clone(),
            Mode::Module | Mode::Source => {
                words::split_once(&target.name, b'/').1.unwrap_or(&target.name).to_vec()
            }
        };
        Some(String::from_utf8(name).ok()?.trim().replace('/', "."))
    }
}

/// For another process of the launcher's own binary. An embedder's hooks are left out.
impl BorshSerialize for Invocation {
    fn serialize<W: Write>(&self, out: &mut W) -> io::Result<()> {
        (&self.java, words::of(&self.jdk.home), self.jdk.version, words::of(&self.libjvm)).serialize(out)?;
        words::write_paths(&self.preload, out)?;
        words::write_paths(&self.natives, out)
    }
}

impl BorshDeserialize for Invocation {
    fn deserialize_reader<R: Read>(source: &mut R) -> io::Result<Self> {
        let (java, home, version, libjvm): (_, words::Word, _, words::Word) =
            BorshDeserialize::deserialize_reader(source)?;
        let (jdk, hooks) = (
            Jdk { home: words::path(&home).into(), version },
            Hooks { is_launcher: true, ..Hooks::default() },
        );
        let (variants, libjvm) = (Variants::of(&jdk), words::path(&libjvm).into());
        let (preload, natives) = (words::read_paths(source)?, words::read_paths(source)?);
        Ok(Self { java, jdk, variants, libjvm, preload, natives, hooks })
    }
}
