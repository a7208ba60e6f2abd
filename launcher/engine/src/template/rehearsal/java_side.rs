//! A rehearsal's calls into package `zygote.fork`.

use std::path::Path;

use anyhow::{Context, Result, bail};
use jni::objects::{JClass, JObject};
use jni::{Env, jni_sig};
use jvm::vm::{MainClass, helper};
use os::words::{self, Word};
use registry::{BootClass, Proc, native, with_frame};

use crate::guest::java::{self, call, call_static, optional_string};
use crate::guest::twins;
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Plan, Rehearsal};

const REHEARSAL: BootClass = BootClass("zygote.fork.rehearsal.Rehearsal");

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_rehearsal_Twins",
    c"zygote.fork.rehearsal.Twins",
    &[native! { static fn rebind() }],
);

#[derive(Clone, Copy)]
pub enum Source {
    Environment,
    Properties,
}

/// A variable or a property that some code has read.
pub struct Read {
    pub source: Source,
    pub name: String,
    /// The methods that read it, innermost first, with spaces between them.
    pub site: String,
}

/// The class whose `main` samples and workers call. A recipe can put the launcher's own in a preloader's place.
pub fn main_class<'local>(env: &mut Env<'local>, plan: &Plan) -> Result<MainClass<'local>> {
    let description = plan.rehearsal().map(|rehearsal| &rehearsal.recipe.description);
    let Some((description, inner)) =
        description.and_then(|description| Some((description, description.inner?)))
    else {
        return MainClass::load(env, &plan.spec.invocation)?.context("cannot load the main class");
    };
    let class = BootClass("zygote.fork.rehearsal.Inner").load(env)?;
    let [path, main, count] =
        [inner.class_path, inner.main_class, description.wrapper_arguments.len()].map(|index| index as i32);
    call_static!(env, &class, "configure", "(III)V", path, main, count)?;
    Ok(MainClass::of(class))
}

/// Has every class that is loaded from now on rewritten, so that it can be reset.
pub fn prepare_classes(env: &mut Env) -> Result<()> {
    call_static!(env, REHEARSAL, "prepareClasses", "()V")?;
    Ok(())
}

/// Makes the calling thread look like the one that created the VM, which has ended.
pub fn take_over(env: &mut Env) -> Result<()> {
    call_static!(env, REHEARSAL, "takeOver", "()V")?;
    Ok(())
}

/// A `zygote.fork.rehearsal.Rehearsal`.
pub struct Stage<'local>(JObject<'local>);

impl<'local> Stage<'local> {
    pub fn new(env: &mut Env<'local>, rehearsal: &Rehearsal, probe_entry: Option<&Path>) -> Result<Self> {
        let scratch = helper::platform_string(env, words::of(&rehearsal.scratch))?;
        let probe = probe_entry
            .map(|entry| helper::platform_string(env, words::of(entry)))
            .transpose()?
            .unwrap_or_default();
        let signature = jni_sig!("(Ljava/lang/String;Ljava/lang/String;)V");
        Ok(Self(env.new_object(REHEARSAL, signature, &[(&scratch).into(), (&probe).into()])?))
    }

    /// `properties` are each `name=value`.
    pub fn begin_run(
        &self,
        env: &mut Env,
        round: usize,
        directory: &Path,
        command: &[u8],
        properties: &[Word],
    ) -> Result<()> {
        let (directory, command) =
            (helper::platform_string(env, words::of(directory))?, helper::platform_string(env, command)?);
        let properties = helper::platform_strings(env, properties)?;
        call!(
            env,
            &self.0,
            "beginRun",
            "(ILjava/lang/String;Ljava/lang/String;[Ljava/lang/String;)V",
            round as i32,
            &directory,
            &command,
            &properties
        )?;
        Ok(())
    }

    /// Throws what `main` threw, unless the sample is meant to fail.
    pub fn end_run(&self, env: &mut Env, may_throw: bool) -> Result<()> {
        let thrown: JObject =
            env.exception_occurred().filter(|_| !may_throw).map(Into::into).unwrap_or_default();
        env.exception_clear();
        call!(env, &self.0, "endRun", "(Ljava/lang/Throwable;)V", &thrown)?;
        Ok(())
    }

    /// The class of an object that the JDK holds from an earlier run, and the fields through which it does.
    pub fn find_stale_object(&self, env: &mut Env) -> Result<Option<(String, String)>> {
        let found = call!(env, &self.0, "findStaleObject", "()Ljava/lang/String;")?;
        let found = optional_string(env, found)?;
        Ok(found
            .and_then(|found| found.split_once('\n').map(|(class, fields)| (class.into(), fields.into()))))
    }

    pub fn clean_up(&self, env: &mut Env, last_round: usize) -> Result<()> {
        call!(env, &self.0, "cleanUp", "(I)V", last_round as i32)?;
        Ok(())
    }

    /// Must follow a full collection. Returns the reads that `last_round` did not repeat.
    pub fn finish(&self, env: &mut Env, plan: &Plan, last_round: usize) -> Result<Vec<Read>> {
        let inputs = VmInputs::of(&plan.spec.invocation);
        let temporary = inputs.values(b"-Djava.io.tmpdir=").last().unwrap_or(b"/tmp");
        let lines = with_frame(env, |env| {
            let temporary = helper::platform_string(env, temporary)?;
            let lines = call!(
                env,
                &self.0,
                "finish",
                "(ILjava/lang/String;)[Ljava/lang/String;",
                last_round as i32,
                &temporary
            )?;
            java::strings(env, lines)
        })?;
        let parse = |line: &String| {
            let (source, rest) = match line.split_once('\n') {
                Some(("environment", rest)) => (Source::Environment, rest),
                Some(("properties", rest)) => (Source::Properties, rest),
                _ => bail!("a read has an unknown source"),
            };
            let (site, name) = rest.split_once('\n').context("a read has no name")?;
            Ok(Read { source, name: name.into(), site: site.into() })
        };
        lines.iter().map(parse).collect()
    }
}

fn rebind(env: &mut Env, _: JClass) -> Result<()> {
    twins::install(env)
}
