//! Everything that is needed to start a VM and run a program in it.

use std::path::PathBuf;

use anyhow::Result;
use jni::Env;
use registry::Proc;
use registry::threads::CreateHook;

use crate::jdk::{Jdk, Variants};
use crate::options::JavaOptions;

/// The code that an embedder adds to start-up.
#[derive(Clone, Copy)]
pub struct Hooks {
    pub table: &'static [Proc],
    pub on_vm_created: fn(&mut Env) -> Result<()>,
    pub create_thread: CreateHook,
    /// Whether the embedder has given a table or a VM-created hook, which may read anything in the VM.
    pub runs_embedder_code: bool,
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
}
