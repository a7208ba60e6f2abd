//! A rehearsal's calls into package `zygote.fork`.

use std::path::Path;

use anyhow::{Context, Result};
use jni::objects::{JClass, JObject};
use jni::{Env, jni_sig};
use jvm::vm::{MainClass, helper};
use natives::strings;
use os::words::{self, Word};
use registry::{BootClass, Proc, native, with_frame};

use crate::guest::java::{self, call, call_static, optional_string};
use crate::guest::twins;
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Plan, Rehearsal};
use crate::wire::warm::UsedLoader;

const REHEARSAL: BootClass = BootClass("zygote.fork.rehearsal.Rehearsal");

pub const PROC: Proc = Proc::new(
    c"register_zygote_fork_rehearsal_Twins",
    c"zygote.fork.rehearsal.Twins",
    &[
        native! { static fn rebind() },
        native! { static fn note_cold(hash: jint) },
        native! { static fn note_loader(first_jar: JString, has_twin: jboolean, was_dropped: jboolean) },
    ],
);

fn note_loader(
    env: &mut Env,
    _: JClass,
    first_jar: jni::objects::JString,
    has_twin: jni::sys::jboolean,
    was_dropped: jni::sys::jboolean,
) -> Result<()> {
    twins::note_loader(UsedLoader { first_jar: first_jar.try_to_string(env)?, has_twin, was_dropped });
    Ok(())
}

fn note_cold(_: &mut Env, _: JClass, hash: jni::sys::jint) -> Result<()> {
    crate::guest::twins::note_cold_loader(hash);
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Environment,
    Properties,
    /// The sample itself had given the property another value.
    ChangedProperties,
}

/// A variable or a property that some code has read.
pub struct Read {
    pub source: Source,
    pub name: String,
    /// The methods that read it, innermost first, with spaces between them.
    pub site: String,
    /// Whether the first of them belongs to a class that is not reset.
    pub is_by_kept_class: bool,
    /// The index of the last sample that made it.
    pub sample: u32,
}

impl Read {
    fn parse(lines: &str) -> Option<Self> {
        let [sample, source, reader, site, name] =
            lines.splitn(5, '\n').collect::<Vec<_>>().try_into().ok()?;
        let source = match source {
            "environment" => Source::Environment,
            "properties" => Source::Properties,
            "changed properties" => Source::ChangedProperties,
            _ => return None,
        };
        let (is_by_kept_class, sample) = (reader == "kept", sample.parse().ok()?);
        Some(Self { source, name: name.into(), site: site.into(), is_by_kept_class, sample })
    }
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

/// Resets the classes for the last time. No code may use one of them again until the VM is frozen.
pub fn complete_classes(env: &mut Env) -> Result<()> {
    call_static!(env, REHEARSAL, "completeClasses", "()V")?;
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
        let description = &rehearsal.recipe.description;
        let loaders = strings::to_array(env, &description.plain_loaders)?;
        let libraries = strings::to_array(env, &description.native_libraries)?;
        let signature =
            jni_sig!("(Ljava/lang/String;Ljava/lang/String;[Ljava/lang/String;[Ljava/lang/String;)V");
        let arguments = [(&scratch).into(), (&probe).into(), (&loaders).into(), (&libraries).into()];
        Ok(Self(env.new_object(REHEARSAL, signature, &arguments)?))
    }

    /// `properties` are each `name=value`.
    pub fn begin_run(
        &self,
        env: &mut Env,
        [round, sample]: [usize; 2],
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
            "(IILjava/lang/String;Ljava/lang/String;[Ljava/lang/String;)V",
            round as i32,
            sample as i32,
            &directory,
            &command,
            &properties
        )?;
        Ok(())
    }

    /// Throws what `main` threw, unless the sample is meant to fail. Returns what the run has done that cannot be
    /// undone, to follow the words "The program".
    pub fn end_run(&self, env: &mut Env, may_throw: bool) -> Result<Option<String>> {
        let thrown: JObject =
            env.exception_occurred().filter(|_| !may_throw).map(Into::into).unwrap_or_default();
        env.exception_clear();
        let fault = call!(env, &self.0, "endRun", "(Ljava/lang/Throwable;)Ljava/lang/String;", &thrown)?;
        optional_string(env, fault)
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
        lines.iter().map(|line| Read::parse(line).context("a read is described in an unknown way")).collect()
    }
}

fn rebind(env: &mut Env, _: JClass) -> Result<()> {
    twins::install(env)
}
