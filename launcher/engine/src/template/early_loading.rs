//! Loads classes in the template, as far as no run could notice.

use anyhow::{Result, ensure};
use jni::Env;
use jvm::options::Mode;
use jvm::vm::helper;
use registry::{BootClass, with_frame};

use super::control::{self, begin_step};
use super::stages::Materials;
use super::{search_path, split_packages};
use crate::guest::java::{self, call_static};

const EARLY_LOADING: BootClass = BootClass("zygote.fork.template.EarlyLoading");

/// When the template loads the main class. Otherwise each worker does.
pub enum LoadMain {
    Always,
    IfUnnoticeable,
    /// The template is refused unless the class is on its own part of the class path.
    OrRefuse,
}

impl LoadMain {
    pub fn applies(self, env: &mut Env, materials: &Materials) -> Result<bool> {
        match self {
            Self::Always => Ok(true),
            Self::IfUnnoticeable => Ok(may_read_jars(materials) && has_main_class(env, materials)?),
            Self::OrRefuse => {
                let is_there = has_main_class(env, materials)?;
                ensure!(is_there, "the main class comes after a relative entry of the class path");
                Ok(true)
            }
        }
    }
}

fn may_read_jars(materials: &Materials) -> bool {
    materials.can_open_every_jar && !materials.search_path.has_signed_jar()
}

/// Whether the main class can be loaded without the entries that each run adds to the class path.
fn has_main_class(env: &mut Env, Materials { plan, .. }: &Materials) -> Result<bool> {
    let is_class = plan.spec.invocation.java.target.as_ref().is_some_and(|target| target.mode == Mode::Class);
    if !(plan.class_path.is_open() && is_class) {
        return Ok(true);
    }
    with_frame(env, |env| {
        let name = helper::platform_string(env, plan.spec.program())?;
        Ok(call_static!(env, EARLY_LOADING, "canLoadMain", "(Ljava/lang/String;)Z", &name)?.z()?)
    })
}

/// Loads as many of the classes that earlier runs needed as this VM has room for, and returns that number.
pub fn load_learned(env: &mut Env, materials: &Materials) -> Result<usize> {
    let Materials { plan, learned, search_path, .. } = materials;
    let learned = &learned[..learned.len().min(search_path::room_for_classes(plan))];
    if learned.is_empty() {
        return Ok(0);
    }
    begin_step("loading learned classes".into());
    let objection = match may_read_jars(materials) {
        true => search_path.objection_to_learning(),
        false => Some("a jar is signed, or there are more jars than descriptors".into()),
    };
    if let Some(objection) = &objection {
        control::note(format!("loads only the JDK's classes ahead, because {}", objection.escape_debug()));
    }
    with_frame(env, |env| {
        let names = natives::strings::to_array(env, learned)?;
        let split = objection.is_none().then(|| split_packages::all(search_path));
        let split = natives::strings::to_array(env, &split.unwrap_or_default())?;
        let (loads_all, reopens) = (objection.is_none(), search_path.has_missing_entry);
        call_static!(
            env,
            EARLY_LOADING,
            "loadLearned",
            "([Ljava/lang/String;[Ljava/lang/String;ZZ)V",
            &names,
            &split,
            loads_all,
            reopens
        )?;
        Ok(learned.len())
    })
}

/// Those that the application's loader has defined, of the packages whose jars are in conflict.
pub fn defined_conflicts(env: &mut Env, conflicting: &[String]) -> Result<Vec<String>> {
    with_frame(env, |env| {
        let names = natives::strings::to_array(env, conflicting)?;
        let defined = call_static!(
            env,
            EARLY_LOADING,
            "definedOf",
            "([Ljava/lang/String;)[Ljava/lang/String;",
            &names
        )?;
        java::strings(env, defined)
    })
}
