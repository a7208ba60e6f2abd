//! Finds out what the runs' agents make of the learned classes, so that none of their code has to run in the template.
//!
//! A throwaway VM starts with the agents and loads those classes. It initializes none of them.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Seek, Write};
use std::os::fd::AsFd;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, ensure};
use jni::Env;
use jni::objects::JObject;
use jvm::class_file::ClassFile;
use jvm::jvmti;
use jvm::vm::{Libjvm, startup};
use nix::sys::memfd::{MFdFlags, memfd_create};
use os::descriptors;
use os::process::{self, WaitStatus};
use os::words::Word;
use registry::{Loader, with_frame};

use super::control::{self, begin_step};
use crate::guest::rewritten::RewrittenClasses;
use crate::spec::Plan;

/// It runs for only a few seconds, and is not to show up in `jps`.
const OWN_OPTIONS: [&str; 2] = ["-XX:TieredStopAtLevel=1", "-XX:+PerfDisableSharedMem"];

fn new_file() -> Result<File> {
    Ok(memfd_create(c"rewritten", MFdFlags::MFD_CLOEXEC)?.into())
}

/// This process must not have loaded a VM yet.
pub fn run(plan: &Plan, names: &[String]) -> Result<RewrittenClasses> {
    let (file, mut index_file) = (new_file()?, new_file()?);
    if names.is_empty() {
        return Ok(RewrittenClasses { file, index: HashMap::new() });
    }
    begin_step("having the agents rewrite learned classes".into());
    let child = process::spawn(|| start_vm(plan, names, &file, &index_file).is_err().into())?;
    let mut read_index = || {
        ensure!(process::wait_for(child) == Some(WaitStatus::Exited(0)), "a VM with the agents failed");
        index_file.rewind()?;
        Ok(borsh::from_reader(&mut std::io::BufReader::new(&index_file))?)
    };
    let mut index = HashMap::new();
    control::note_if_skipped("the classes that agents rewrite", read_index().map(|read| index = read));
    Ok(RewrittenClasses { file, index })
}

fn start_vm(plan: &Plan, names: &[String], file: &File, index_file: &File) -> Result<()> {
    nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL)?;
    let (invocation, null, output) = (&plan.spec.invocation, File::open("/dev/null")?, new_file()?);
    descriptors::redirect_standard([null.as_fd(), output.as_fd(), output.as_fd()])?;
    let options = [&plan.rewriting_agents[..], &OWN_OPTIONS.map(Word::from)].concat();
    let libjvm = Libjvm::load(invocation)?;
    libjvm.on_main_thread(&invocation.java, || {
        let vm = libjvm.create_vm(&startup::vm_options(invocation, &options, &[]))?;
        let index = vm.run_and_detach(|env| load_all(env, names, file, &output))?;
        (&mut &*index_file).write_all(&borsh::to_vec(&index)?).context("cannot write the index")
    })
}

/// The class files that the VM has been about to parse, after the agents have had their turn.
fn seen() -> MutexGuard<'static, Vec<Vec<u8>>> {
    static SEEN: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());
    SEEN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn note_class(_: &mut Env, loader: &JObject, bytes: &[u8]) -> Option<Vec<u8>> {
    seen().extend((!loader.is_null()).then(|| bytes.to_vec()));
    None
}

fn load_all(
    env: &mut Env,
    names: &[String],
    mut file: &File,
    output: &File,
) -> Result<HashMap<String, (u64, u32)>> {
    jvmti::watch_loading(env, note_class)?;
    let (mut index, mut offset) = (HashMap::new(), 0);
    for name in names {
        let printed = output.metadata()?.len();
        if with_frame(env, |env| Loader::System.load(env, name).map(drop)).is_err() {
            env.exception_clear();
        }
        let classes = std::mem::take(&mut *seen());
        // An agent that complains of a class is to do so in the run.
        if output.metadata()?.len() > printed {
            continue;
        }
        for bytes in classes {
            let Ok(class) = ClassFile::parse(&bytes) else { continue };
            file.write_all(&bytes)?;
            index.insert(class.name.into_owned(), (offset, bytes.len().try_into()?));
            offset += bytes.len() as u64;
        }
    }
    Ok(index)
}
