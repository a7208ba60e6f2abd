//! A rehearsal's calls into package `zygote.fork`.

use std::path::Path;

use anyhow::{Context, Result, bail};
use jni::objects::{JClass, JObject, JString};
use jni::signature::RuntimeFieldSignature;
use jni::strings::JNIString;
use jni::{Env, JValue, jni_sig};
use jvm::vm::{MainClass, helper};
use natives::strings;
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
    &[
        native! { static fn rebind() },
        native! { static fn hidden_field(loader: JObject, name: JString, signature: JString) -> JObject },
    ],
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
    let description = plan.rehearsal.as_ref().map(|rehearsal| &rehearsal.recipe.description);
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

/// Makes the calling thread look like the one that created the VM, which has ended.
pub fn take_over(env: &mut Env) -> Result<()> {
    call_static!(env, REHEARSAL, "takeOver", "()V")?;
    Ok(())
}

/// A `zygote.fork.rehearsal.Rehearsal`.
pub struct Stage<'local>(JObject<'local>);

impl<'local> Stage<'local> {
    pub fn new(env: &mut Env<'local>, rehearsal: &Rehearsal, probe_entry: Option<&Path>) -> Result<Self> {
        let description = &rehearsal.recipe.description;
        let clear = strings::to_array(env, &description.clear)?;
        let restore = strings::to_array(env, &description.restore)?;
        let relocate = strings::to_array(env, &description.relocate)?;
        let harmless = strings::to_array(env, &description.harmless)?;
        let scratch = helper::platform_string(env, words::of(&rehearsal.scratch))?;
        let probe = probe_entry
            .map(|entry| helper::platform_string(env, words::of(entry)))
            .transpose()?
            .unwrap_or_default();
        let signature = jni_sig!(
            "([Ljava/lang/String;[Ljava/lang/String;[Ljava/lang/String;[Ljava/lang/String;Ljava/lang/String;Ljava/lang/String;I)V"
        );
        let wrappers = JValue::Int(description.wrapper_arguments.len() as i32);
        let arguments = [
            (&clear).into(),
            (&restore).into(),
            (&relocate).into(),
            (&harmless).into(),
            (&scratch).into(),
            (&probe).into(),
            wrappers,
        ];
        Ok(Self(env.new_object(REHEARSAL, signature, &arguments)?))
    }

    /// `properties` are each `name=value`, and `arguments` is the `String[]` for `main`.
    pub fn begin_run(
        &self,
        env: &mut Env,
        round: usize,
        directory: &Path,
        command: &[u8],
        properties: &[Word],
        arguments: &JObject,
    ) -> Result<()> {
        let (directory, command) =
            (helper::platform_string(env, words::of(directory))?, helper::platform_string(env, command)?);
        let properties = helper::platform_strings(env, properties)?;
        call!(
            env,
            &self.0,
            "beginRun",
            "(ILjava/lang/String;Ljava/lang/String;[Ljava/lang/String;[Ljava/lang/String;)V",
            round as i32,
            &directory,
            &command,
            &properties,
            arguments
        )?;
        Ok(())
    }

    /// Initializes the main class, and notes the values of the fields that are to be restored.
    pub fn initialize(&self, env: &mut Env, main: &MainClass) -> Result<()> {
        call!(env, &self.0, "initialize", "(Ljava/lang/Class;)V", main.class())?;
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

    /// Describes an argument of the first round that is still reachable.
    pub fn kept_argument(&self, env: &mut Env) -> Result<Option<String>> {
        let found = call!(env, &self.0, "keptArgument", "()Ljava/lang/String;")?;
        optional_string(env, found)
    }

    /// Describes a reachable string that contains this path.
    pub fn string_naming(&self, env: &mut Env, path: &Path) -> Result<Option<String>> {
        let path = helper::platform_string(env, words::of(path))?;
        let found = call!(env, &self.0, "stringNaming", "(Ljava/lang/String;)Ljava/lang/String;", &path)?;
        optional_string(env, found)
    }

    /// If the last leftover is in a cache, has that emptied from now on, and returns the name of its field.
    pub fn empty_cache(&self, env: &mut Env) -> Result<Option<String>> {
        let found = call!(env, &self.0, "emptyCache", "()Ljava/lang/String;")?;
        optional_string(env, found)
    }

    /// Puts the JDK's state back to that of the template. Returns the reads that `last_round` did not repeat.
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

fn hidden_field<'local>(
    env: &mut Env<'local>,
    _: JClass<'local>,
    loader: JObject<'local>,
    name: JString<'local>,
    signature: JString<'local>,
) -> Result<JObject<'local>> {
    let (name, signature) = (
        JNIString::new(name.try_to_string(env)?),
        RuntimeFieldSignature::from_str(signature.try_to_string(env)?)?,
    );
    Ok(env.get_field(&loader, name, signature.field_signature())?.l()?)
}
