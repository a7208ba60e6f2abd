//! Decides whether a template loads the main class, or each worker does.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use jni::Env;
use jvm::options::Mode;
use jvm::vm::{MainClass, helper};
use os::process;
use os::words::{self, Word};
use registry::with_frame;

use super::early_loading::EARLY_LOADING;
use super::stages::Materials;
use crate::class_path::contents::Contents;
use crate::guest::java::call_static;

pub enum LoadMain {
    Always,
    /// The main class is the likeliest to be edited. If there is none, the template still fails as `java` does.
    Never,
    /// The template is refused unless the class is on its own part of the class path.
    OrRefuse,
}

impl LoadMain {
    /// Exits if loading fails. The reason has then been printed.
    pub fn apply<'local>(
        self,
        env: &mut Env<'local>,
        materials: &Materials,
    ) -> Result<Option<MainClass<'local>>> {
        let load = |env: &mut Env<'local>| {
            MainClass::load(env, &materials.plan.spec.invocation)
                .map(|main| main.unwrap_or_else(|| process::exit_now(1)))
        };
        match self {
            Self::Always => load(env).map(Some),
            Self::OrRefuse => {
                ensure!(
                    can_load(env, materials)?,
                    "the main class comes after a relative entry of the class path"
                );
                load(env).map(Some)
            }
            Self::Never if is_absent(env, materials)? => {
                load(env)?;
                bail!("the main class appeared while the zygote was starting")
            }
            Self::Never => Ok(None),
        }
    }
}

fn mode(materials: &Materials) -> Option<Mode> {
    materials.plan.spec.invocation.java.target.as_ref().map(|target| target.mode)
}

/// Whether the main class can be loaded without the entries that each run adds to the class path.
fn can_load(env: &mut Env, materials: &Materials) -> Result<bool> {
    if !(materials.plan.class_path.is_open() && mode(materials) == Some(Mode::Class)) {
        return Ok(true);
    }
    with_frame(env, |env| {
        let name = helper::platform_string(env, materials.plan.spec.program())?;
        Ok(call_static!(env, EARLY_LOADING, "canLoadMain", "(Ljava/lang/String;)Z", &name)?.z()?)
    })
}

/// Whether no run can find a main class that the command line names.
fn is_absent(env: &mut Env, materials: &Materials) -> Result<bool> {
    let Materials { plan, search_path, .. } = materials;
    let name = plan.spec.program();
    // Other names may be spelled in another way in a jar.
    if plan.class_path.is_open() || mode(materials) != Some(Mode::Class) || !name.is_ascii() {
        return Ok(false);
    }
    let class: Word = name.iter().map(|&byte| if byte == b'.' { b'/' } else { byte }).collect();
    let lacks_class = |entry: &PathBuf| match entry.is_dir() {
        true => !entry.join(words::path(&[&class[..], b".class"].concat())).exists(),
        false => Contents::of(entry, &BTreeSet::new()).is_ok_and(|it| it.classes().all(|it| it != class)),
    };
    if !search_path.entries.iter().all(lacks_class) {
        return Ok(false);
    }
    with_frame(env, |env| {
        let name = helper::platform_string(env, name)?;
        Ok(!call_static!(env, EARLY_LOADING, "isOfAnotherLoader", "(Ljava/lang/String;)Z", &name)?.z()?)
    })
}
