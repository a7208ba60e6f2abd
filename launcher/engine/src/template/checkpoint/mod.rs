//! `--checkpoint`: runs `main` in the template until it asks to be forked.
//!
//! `main` gets a thread of its own. While that waits in its request, this one prepares and freezes the VM
//! as it does for any template.

mod blockers;

use std::os::fd::RawFd;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use blockers::{Blockers, Origin};
use jni::Env;
use jni::objects::{JByteArray, JClass, JClassLoader, JObject, JString};
use jni::sys::jint;
use jvm::class_file::ClassFile;
use jvm::vm::MainClass;
use jvm::{Invocation, jvmti};
use os::events::EventDescriptor;
use os::libc_state::heap_in_use;
use os::poll::{after, has_passed};
use os::procfs;
use registry::{BootClass, Proc, native, with_frame};

use super::control::begin_step;
use super::{audit, freezing};
use crate::guest::java::{self, call_static};
use crate::guest::pool::checkpoint::{CHECKPOINT, keep_event_descriptors};

pub const TABLE: &[Proc] = &[
    Proc::new(
        c"register_zygote_fork_checkpoint_Checkpoint",
        c"zygote.fork.checkpoint.Checkpoint",
        &[native! { static fn call_main() -> jint }],
    ),
    Proc::new(
        c"register_zygote_fork_checkpoint_Origins",
        c"zygote.fork.checkpoint.Origins",
        &[
            native! { static fn instrument(class: JClass, original: jbyte[]) },
            native! { static fn report(number: jint, owner: JString, stack: JString) },
        ],
    ),
];

const HOW_TO_ASK: &str = "it must call org.crac.Core.checkpointRestore or zygote.Zygote.checkpoint; \
                          Spring Boot needs org.crac:crac and -Dspring.context.checkpoint=onRefresh";

static INVOCATION: OnceLock<Invocation> = OnceLock::new();

/// Must come before any application code, which may register resources or open files.
pub fn install(env: &mut Env) -> Result<()> {
    with_frame(env, |env| {
        // A class can be defined only after its supertypes. The others are in a suitable order.
        let mut classes: Vec<_> = ::java::CRAC.iter().collect();
        classes.sort_by_key(|class| class.name != "javax/crac/Resource");
        for class in classes {
            natives::define_classes(env, &JClassLoader::null(), std::slice::from_ref(class))?;
        }
        call_static!(env, BootClass("zygote.fork.checkpoint.Origins"), "watch", "()V")?;
        Ok(())
    })
}

/// Starts `main`, and returns once the program waits in its checkpoint.
pub fn run_main(env: &mut Env, invocation: &Invocation, learned: &[String], time: Duration) -> Result<()> {
    INVOCATION.get_or_init(|| invocation.clone());
    let deadline = after(time);
    start_main(env, invocation, learned)?;
    loop {
        // The program's limit is --ready-timeout, so the step's timer is restarted again and again.
        begin_step("the program's run to its checkpoint".into());
        let stage = Stage::from_ordinal(call_static!(env, CHECKPOINT, "awaitStage", "()I")?.i()?)?;
        let seconds = time.as_secs();
        match stage {
            Stage::Waiting => return Ok(()),
            Stage::Failed => bail!("{}", obstacle(env)?),
            Stage::Threw => bail!("main threw an exception or exited before it asked for a checkpoint"),
            Stage::Ended => bail!("the program ended without asking for a checkpoint; {HOW_TO_ASK}"),
            _ if !has_passed(deadline) => {}
            Stage::Running => bail!(
                "the program did not ask for a checkpoint in {seconds} seconds (--ready-timeout); {HOW_TO_ASK}"
            ),
            Stage::Preparing => {
                bail!("the checkpoint took more than {seconds} seconds (--ready-timeout): {}", obstacle(env)?)
            }
        }
    }
}

fn start_main(env: &mut Env, invocation: &Invocation, learned: &[String]) -> Result<()> {
    with_frame(env, |env| {
        let command = invocation.java.command(&invocation.java.arguments).unwrap_or_default();
        let command = jvm::vm::helper::platform_string(env, &command)?;
        let learned = natives::strings::to_array(env, learned)?;
        call_static!(
            env,
            CHECKPOINT,
            "startMain",
            "(Ljava/lang/String;[Ljava/lang/String;)V",
            &command,
            &learned
        )?;
        Ok(())
    })
}

/// The constants of `Checkpoint.Stage`.
#[derive(Clone, Copy)]
enum Stage {
    Running,
    Preparing,
    Waiting,
    Failed,
    Threw,
    Ended,
}

impl Stage {
    fn from_ordinal(ordinal: jint) -> Result<Self> {
        let all = [Self::Running, Self::Preparing, Self::Waiting, Self::Failed, Self::Threw, Self::Ended];
        all.get(ordinal as usize).copied().context("the checkpoint is at an unknown stage")
    }
}

fn obstacle(env: &mut Env) -> Result<String> {
    with_frame(env, |env| {
        let text = call_static!(env, CHECKPOINT, "obstacle", "()Ljava/lang/String;")?;
        Ok(java::optional_string(env, text)?.unwrap_or_default())
    })
}

/// HotSpot keeps its compilers' working memory for reuse, and frees it every five seconds. After a long
/// start-up that is tens of megabytes, which a frozen template would hold for as long as the pool runs.
pub fn await_release_of_compiler_memory() -> Result<()> {
    const WORTH_WAITING_FOR: u32 = 32 << 20;
    const NOTICEABLE_DROP: u32 = 1 << 20;
    const CLEANING_INTERVAL: Duration = Duration::from_millis(5200);
    const PAUSE: Duration = Duration::from_millis(50);
    freezing::await_compilers()?;
    let (before, deadline) = (heap_in_use(), after(CLEANING_INTERVAL));
    while before >= WORTH_WAITING_FOR && heap_in_use() > before - NOTICEABLE_DROP && !has_passed(deadline) {
        std::thread::sleep(PAUSE);
    }
    Ok(())
}

/// Names every descriptor that blocks the checkpoint. Returns the event descriptors, which do not,
/// because each worker makes its own. The VM must be frozen.
pub fn audit_descriptors(exempt: &[RawFd]) -> Result<Vec<RawFd>> {
    let (mut events, mut blockers) = (Vec::new(), Blockers::default());
    for number in procfs::descriptors()?.into_iter().filter(|number| *number > 2 && !exempt.contains(number))
    {
        if let Some(captured) = EventDescriptor::capture(number)? {
            events.push(captured);
        } else if let Err(reason) = audit::examine(number) {
            blockers.add(number, &reason);
        }
    }
    ensure!(blockers.is_empty(), "{blockers}");
    let numbers = events.iter().map(|each| each.number).collect();
    keep_event_descriptors(events);
    Ok(numbers)
}

/// An exception from `main` stays pending, and so reaches its thread's uncaught-exception handler.
fn call_main(env: &mut Env, _: JClass) -> Result<jint> {
    let invocation = INVOCATION.get().context("no program was given")?;
    let main = MainClass::load(env, invocation)?.context("the main class is gone")?;
    Ok(main.call(env, &invocation.java.arguments)?.status(env))
}

fn instrument(env: &mut Env, _: JClass, class: JClass, original: JByteArray) -> Result<()> {
    let original = env.convert_byte_array(original)?;
    let patched = ClassFile::parse(&original)?
        .with_final_calls("zygote/fork/checkpoint/Origins", |method| {
            (method.name == "<init>").then_some("constructed")
        })?;
    jvmti::redefine(env, &[(JObject::from(class), patched)])
}

fn report(env: &mut Env, _: JClass, number: jint, owner: JString, stack: JString) -> Result<()> {
    let origin = Origin { owner: owner.try_to_string(env)?, stack: stack.try_to_string(env)? };
    blockers::note_origin(number, origin);
    Ok(())
}
