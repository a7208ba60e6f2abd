//! Answers `-version` from memory, under `--warm`.
//!
//! Wrapper scripts such as `mvn` ask this before every run, and booting a VM for it takes longer than many warm runs
//! do. The answer is kept under the key that a zygote with the same options would have, until the JDK changes.

use anyhow::{Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use jvm::options::Queries;
use os::file_stamps::FileStamps;
use os::process::{self, WaitStatus};
use os::words::{self, Word};

use crate::class_path::ClassPath;
use crate::spec::caller::StandIns;
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Requirements, Spec};
use crate::store::runtime_dir::{RuntimeDir, VERSION};
use crate::template::{Capture, JDK_FILES};
use crate::wire::protocol::Transcript;

#[derive(BorshSerialize, BorshDeserialize)]
struct Record {
    key: u64,
    inputs: FileStamps,
    /// `None` if the VM failed or printed more than its version, so that only a real run will do.
    stderr: Option<Word>,
}

/// Prints the version as `java` would, and returns whether it has.
pub fn answer(spec: &Spec) -> bool {
    let only_version = Queries { show_version: true, then_exit: true, ..Queries::default() };
    if !spec.warm || spec.invocation.java.queries != only_version {
        return false;
    }
    let found = recall_or_ask(spec).inspect_err(|error| tracing::info!("no remembered version: {error:#}"));
    let Ok(Some(stderr)) = found else { return false };
    Transcript { stdout: Vec::new(), stderr }.replay();
    true
}

fn recall_or_ask(spec: &Spec) -> Result<Option<Word>> {
    let requirements = requirements_of(spec)?;
    let (directory, name, key) =
        (RuntimeDir::open()?, requirements.key.name(false), requirements.key.digest());
    let stored =
        std::fs::read(directory.file(&name, VERSION)).ok().and_then(|bytes| borsh::from_slice(&bytes).ok());
    if let Some(record) = stored.filter(|it: &Record| it.key == key && it.inputs.first_change().is_none()) {
        record.stderr.iter().for_each(|_| tracing::info!("-version gets the remembered answer"));
        return Ok(record.stderr);
    }
    let (invocation, mut inputs) = (&spec.invocation, FileStamps::default());
    JDK_FILES.iter().for_each(|file| inputs.add(&invocation.jdk.home.join(file)));
    // The version says whether a class-data archive is in use, and those are beside the VM.
    inputs.add_tree(invocation.libjvm.parent().unwrap_or(&invocation.libjvm))?;
    let record = Record { key, inputs, stderr: ask(spec)? };
    // If this fails, the next run asks again.
    let _ = directory.write(&name, VERSION, &borsh::to_vec(&record)?);
    Ok(record.stderr)
}

/// Fails if the answer could depend on more than the key and the JDK.
fn requirements_of(spec: &Spec) -> Result<Requirements> {
    ensure!(!spec.runs_code_early() && !spec.invocation.hooks.runs_embedder_code, "other code runs first");
    ensure!(VmInputs::of(&spec.invocation).other_paths().is_empty(), "an option names a file");
    // The VM prints these, and the environment is never written to a file.
    let variables = ["JAVA_TOOL_OPTIONS", "_JAVA_OPTIONS"];
    ensure!(variables.iter().all(|name| words::variable(name).is_none()), "a variable holds options");
    // The class path is not read, and its default would give each directory a key of its own.
    let mut spec = spec.clone();
    spec.invocation.java.vm.push(ClassPath::default().boot_option());
    let requirements = Requirements::of(&spec, &StandIns::open()?)?;
    requirements.caller.check_transparent()?;
    Ok(requirements)
}

/// Has a child boot the VM.
fn ask(spec: &Spec) -> Result<Option<Word>> {
    let capture = Capture::new()?;
    let run = || capture.take_output().and_then(|()| jvm::vm::run_directly(&spec.invocation)).unwrap_or(1);
    let status = process::wait_for(process::spawn(run)?);
    let Transcript { stdout, stderr } = capture.read()?;
    // On a terminal, anything else could come out in another encoding.
    let is_plain = stderr.iter().all(|&byte| byte == b'\n' || (b' '..=b'~').contains(&byte));
    Ok((status == Some(WaitStatus::Exited(0)) && stdout.is_empty() && is_plain).then_some(stderr))
}
