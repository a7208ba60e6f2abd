//! Has C1 compile the methods that were hot in earlier runs, without running them or initializing their classes.
//!
//! Where such code needs a class to be initialized, C1 leaves a call into the VM, which does that when a run gets there.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use anyhow::{Context, Result};
use jni::Env;
use jni::objects::JClass;
use jvm::jvmti::{self, MethodId};
use jvm::whitebox::{C2, FINAL_C1, Level, WhiteBox};
use nix::time::ClockId;
use registry::{BootClass, with_frame};
use snapshot::compile_flags;

use super::control::{note, note_if_skipped};
use super::early_loading::EARLY_LOADING;
use super::freezing;
use crate::guest::java::call_static;
use crate::guest::promotion;
use crate::wire::learned::Method;

/// The JIT looks through its whole queue for each method that it takes.
const LONGEST_QUEUE: usize = 200;
const PAUSE: Duration = Duration::from_millis(5);
/// A method's code takes about 2 KiB, so these methods stay below an eighth of the code cache.
const CODE_CACHE_PER_METHOD: usize = 16 << 10;
/// A worker overwrites final fields of these classes. Compiled code would keep the template's values as constants.
const REPAIRED_CLASSES: [&str; 3] =
    ["jdk.internal.util.StaticProperty", "java.io.FilePermission", "java.lang.ProcessHandleImpl"];

struct Compiler {
    white_box: WhiteBox,
    highest_level: Level,
    room: usize,
    compiled: usize,
}

pub fn processor_time() -> Result<Duration> {
    Ok(ClockId::CLOCK_PROCESS_CPUTIME_ID.now()?.into())
}

/// Returns how many of the methods it has compiled. That is none if this VM does not allow it.
///
/// `started` is the [`processor_time`] before their classes were loaded.
pub fn compile(env: &mut Env, methods: &[Method], started: Duration) -> Result<usize> {
    let mut compiler = match Compiler::new(env) {
        Ok(compiler) => compiler,
        Err(error) => {
            note_if_skipped("compiling ahead", Err(error));
            return Ok(0);
        }
    };
    let mut by_class: BTreeMap<&str, HashSet<&[u8]>> = BTreeMap::new();
    for Method { class, name } in methods {
        by_class.entry(class).or_default().insert(name.as_bytes());
    }
    for class in REPAIRED_CLASSES {
        by_class.remove(class);
        for method in methods_of(env, class, |_| true)? {
            compiler.white_box.forbid_inlining(env, method);
        }
    }
    let loaded = jvmti::loaded_classes(env)?;
    call_static!(env, EARLY_LOADING, "introduce", "([Ljava/lang/Object;)V", &loaded)?;
    env.delete_local_ref(loaded);
    for (class, names) in &by_class {
        compiler.enqueue(env, class, names)?;
        compiler.await_queue(env, LONGEST_QUEUE);
    }
    compiler.await_queue(env, 0);
    freezing::await_compilers()?;
    if compiler.compiled > 0 && compiler.highest_level > FINAL_C1 {
        let time = processor_time()?.saturating_sub(started);
        note(format!("keeps its code in a run for {time:.2?} of work"));
        promotion::plan(env, compiler.white_box, time)?;
    }
    Ok(compiler.compiled)
}

/// HotSpot discards all compiled code when a class is first redefined, as a mocking library does. From then on it
/// discards only what depends on that class. So this redefines one of the launcher's own, as it is.
pub fn prepare_for_redefinition(env: &mut Env) -> Result<()> {
    let class = java::BOOT.first().context("the launcher has no class to redefine")?;
    with_frame(env, |env| {
        let loaded = BootClass(&class.name.replace('/', ".")).load(env)?;
        jvmti::redefine(env, &[(loaded.into(), class.bytes.into())])
    })
}

fn methods_of(env: &mut Env, class: &str, is_wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<MethodId>> {
    with_frame(env, |env| {
        let name = env.new_string(class)?;
        let class =
            call_static!(env, EARLY_LOADING, "linked", "(Ljava/lang/String;)Ljava/lang/Class;", &name)?;
        let class = env.cast_local::<JClass>(class.l()?)?;
        // A class that needs one of the project's own could not be loaded, or not be linked.
        let methods = (!class.is_null()).then(|| jvmti::methods_of(env, &class, is_wanted));
        Ok(methods.and_then(Result::ok).unwrap_or_default())
    })
}

impl Compiler {
    fn new(env: &Env) -> Result<Self> {
        Ok(Self {
            white_box: WhiteBox::find(env)?,
            highest_level: compile_flags::highest_level()?,
            room: compile_flags::code_cache_bytes()? / CODE_CACHE_PER_METHOD,
            compiled: 0,
        })
    }

    fn enqueue(&mut self, env: &mut Env, class: &str, names: &HashSet<&[u8]>) -> Result<()> {
        for method in methods_of(env, class, |name| names.contains(name))? {
            let has_better_code = matches!(self.white_box.level_of(env, method), FINAL_C1 | C2);
            if self.compiled < self.room && !has_better_code && self.white_box.enqueue(env, method, FINAL_C1)
            {
                self.compiled += 1;
            }
        }
        Ok(())
    }

    fn await_queue(&self, env: &Env, length: usize) {
        while self.white_box.queue_length(env, FINAL_C1) > length {
            std::thread::sleep(PAUSE);
        }
    }
}
