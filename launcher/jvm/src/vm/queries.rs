//! Answers `-version`, `-help`, `--list-modules` and their kind through the JDK's own code.

use anyhow::Result;
use jni::objects::{JClass, JString};
use jni::{Env, JValue, jni_sig, jni_str};
use registry::BootClass;

use super::helper;
use crate::Invocation;
use crate::options::Usage;
use os::failure;

/// Returns the exit status if nothing is left to run.
pub fn answer(env: &mut Env, invocation: &Invocation) -> Result<Option<i32>> {
    let outcome = print_answers(env, invocation);
    if env.exception_check() {
        env.exception_describe();
        return Ok(Some(1));
    }
    outcome
}

fn print_answers(env: &mut Env, invocation: &Invocation) -> Result<Option<i32>> {
    let queries = &invocation.java.queries;
    let helper = helper::class(env)?;
    if queries.full_version {
        return print_full_version(env, queries.to_stdout).map(Some);
    }
    if let Some(option) = &queries.settings {
        let option = helper::platform_string(env, option)?;
        let size = |option| JValue::Long(invocation.java.size(option).unwrap_or(0) as i64);
        env.call_static_method(
            &helper,
            jni_str!("showSettings"),
            jni_sig!("(ZLjava/lang/String;JJJ)V"),
            &[JValue::Bool(true), (&option).into(), size("-Xms"), size("-Xmx"), size("-Xss")],
        )?;
    }
    if queries.resolved_modules {
        env.call_static_method(&helper, jni_str!("showResolvedModules"), jni_sig!("()V"), &[])?;
    }
    if queries.list_modules {
        env.call_static_method(&helper, jni_str!("listModules"), jni_sig!("()V"), &[])?;
    } else if let Some(module) = &queries.describe_module {
        let module = helper::platform_string(env, module)?;
        env.call_static_method(
            &helper,
            jni_str!("describeModule"),
            jni_sig!("(Ljava/lang/String;)V"),
            &[(&module).into()],
        )?;
    } else if queries.show_version {
        let to_stderr = JValue::Bool(!queries.to_stdout);
        env.call_static_method(
            BootClass("java.lang.VersionProps"),
            jni_str!("print"),
            jni_sig!("(Z)V"),
            &[to_stderr],
        )?;
    }
    match queries.usage {
        _ if queries.then_exit => Ok(Some(0)),
        Some(usage) => print_usage(env, &helper, invocation, usage).map(Some),
        None => Ok(None),
    }
}

fn print_full_version(env: &mut Env, to_stdout: bool) -> Result<i32> {
    let mut constant = |name| -> Result<String> {
        let value =
            env.get_static_field(BootClass("java.lang.VersionProps"), name, jni_sig!("Ljava/lang/String;"))?;
        Ok(env.cast_local::<JString>(value.l()?)?.try_to_string(env)?)
    };
    let (name, version) = (constant(jni_str!("launcher_name"))?, constant(jni_str!("java_runtime_version"))?);
    if to_stdout {
        return failure::print(&format!("{name} {version}\n"));
    }
    failure::note("%s full version \"%s\"", &[name.as_bytes(), version.as_bytes()]);
    Ok(0)
}

fn print_usage(env: &mut Env, helper: &JClass, invocation: &Invocation, usage: Usage) -> Result<i32> {
    let printer = match usage {
        Usage::Extra => jni_str!("printXUsageMessage"),
        Usage::Missing if invocation.jdk.version >= 25 => jni_str!("printConciseUsageMessage"),
        _ => {
            compose_help(env, helper, invocation)?;
            jni_str!("printHelpMessage")
        }
    };
    env.call_static_method(
        helper,
        printer,
        jni_sig!("(Z)V"),
        &[JValue::Bool(!invocation.java.queries.to_stdout)],
    )?;
    Ok(matches!(usage, Usage::Missing | Usage::Misused).into())
}

fn compose_help(env: &mut Env, helper: &JClass, invocation: &Invocation) -> Result<()> {
    let program = env.new_string("java")?;
    env.call_static_method(
        helper,
        jni_str!("initHelpMessage"),
        jni_sig!("(Ljava/lang/String;)V"),
        &[(&program).into()],
    )?;
    for (kind, append) in
        [("KNOWN", jni_str!("appendVmSelectMessage")), ("ALIASED_TO", jni_str!("appendVmSynonymMessage"))]
    {
        for variant in invocation.variants.alternatives().iter().filter(|variant| variant.kind == kind) {
            let option = env.new_string(&variant.option)?;
            let vm =
                env.new_string(variant.alias.as_ref().unwrap_or(&variant.option).trim_start_matches('-'))?;
            let signature = jni_sig!("(Ljava/lang/String;Ljava/lang/String;)V");
            env.call_static_method(helper, append, signature, &[(&option).into(), (&vm).into()])?;
        }
    }
    Ok(())
}
