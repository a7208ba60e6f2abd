//! Calls `main` in the zygote, for `--warmup`.

use anyhow::{Context, Result};
use jni::objects::JObject;
use jni::{Env, jni_sig};
use registry::exception::explain;
use registry::{BootClass, with_frame};

use super::control::begin_step;
use super::stdio::Stdio;
use crate::guest::java::call;
use crate::spec::Spec;
use jvm::lists;
use jvm::vm::{MainClass, helper};
use os::words::Word;

pub struct Run {
    arguments: Vec<Word>,
    step: String,
}

pub fn read(spec: &Spec) -> Result<Vec<Run>> {
    let mut runs = Vec::new();
    for file in &spec.warmup {
        let step = |number| format!("the warm-up at line {number} of {}", file.display());
        runs.extend(
            lists::warmup_runs(file)?
                .into_iter()
                .map(|line| Run { arguments: line.entry, step: step(line.number) }),
        );
    }
    Ok(runs)
}

pub fn run(env: &mut Env, spec: &Spec, main: &MainClass, runs: &[Run], stdio: &Stdio) -> Result<()> {
    if runs.is_empty() {
        return Ok(());
    }
    let state = env.new_object(BootClass("zygote.fork.template.Warmup"), jni_sig!("()V"), &[])?;
    for run in (0..spec.warmup_runs).flat_map(|_| runs) {
        begin_step(run.step.clone());
        // Closing `System.out` closes the descriptor too.
        stdio.discard()?;
        let outcome = with_frame(env, |env| run_once(env, spec, main, &state, &run.arguments));
        explain(env, outcome).with_context(|| format!("{} failed", run.step))?;
    }
    Ok(())
}

fn run_once(env: &mut Env, spec: &Spec, main: &MainClass, state: &JObject, arguments: &[Word]) -> Result<()> {
    let command = helper::platform_string(env, &spec.invocation.java.command(arguments).unwrap_or_default())?;
    call!(env, state, "beginRun", "(Ljava/lang/String;)V", &command)?;
    main.call(env, arguments)?;
    let thrown: JObject = env.exception_occurred().map(Into::into).unwrap_or_default();
    env.exception_clear();
    call!(env, state, "endRun", "(Ljava/lang/Throwable;)V", &thrown)?;
    Ok(())
}
