//! Records for `--explain` the runs that no zygote serves.

use std::sync::OnceLock;
use std::time::Instant;

use os::{Pid, libc_state, process, words};

use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Spec, secrets};
use crate::store::journal::{self, ProgramName, Record, RunRecord, Served};
use crate::store::runtime_dir::RuntimeDir;
use crate::store::score::Timestamp;

static UNDER_WAY: OnceLock<(ProgramName, RunRecord, Instant)> = OnceLock::new();

/// The files of the agents, without their options.
fn agents(spec: &Spec) -> Vec<String> {
    let inputs = VmInputs::of(&spec.invocation);
    let given =
        ["-javaagent:", "-agentlib:", "-agentpath:"].into_iter().flat_map(|it| inputs.values(it.as_bytes()));
    let name =
        |agent| Some(words::path(words::split_once(agent, b'=').0).file_name()?.to_string_lossy().into());
    given.filter_map(name).collect()
}

/// For a run that is about to start in this process, or that has been refused. It leaves no descriptor open.
pub(super) fn record(spec: &Spec, served: Served, reason: &str) {
    let Some(runtime) = RuntimeDir::open_existing().filter(|_| spec.invocation.runs_main()) else { return };
    let directory = std::env::current_dir().unwrap_or_default();
    let reason = match agents(spec) {
        names if reason.starts_with('-') && reason.contains("an agent must") && !names.is_empty() => {
            format!("{reason} ({})", names.join(", "))
        }
        _ => reason.into(),
    };
    let run = RunRecord {
        started: Timestamp::now(),
        pids: vec![Pid::own()],
        ancestors: journal::ancestors_of(Pid::own()),
        directory: directory.to_string_lossy().into(),
        served,
        reasons: vec![secrets::redacted(&reason, &libc_state::environment(), &spec.invocation.java.vm)],
        micros: (served == Served::Refused).then_some(0),
        zygote: None,
        build: None,
    };
    let program = ProgramName::of(spec, &directory);
    journal::append(&runtime, &program, vec![Record::Run(run.clone())], true);
    if served == Served::Directly && UNDER_WAY.set((program, run, Instant::now())).is_ok() {
        process::at_exit(record_end);
    }
}

/// For a run that has not asked to be forked. Its time is what others are compared with.
pub fn record_unforked(spec: &Spec) {
    record(spec, Served::Directly, "neither --fork nor --warm was given");
}

/// The VM ends the process itself when the program calls `System.exit`.
extern "C" fn record_end() {
    if let Some((program, run, started)) = UNDER_WAY.get().filter(|(_, run, _)| run.pids == [Pid::own()])
        && let Some(runtime) = RuntimeDir::open_existing()
    {
        let run = RunRecord { micros: Some(started.elapsed().as_micros() as u64), ..run.clone() };
        journal::append(&runtime, program, vec![Record::Run(run)], false);
    }
}
