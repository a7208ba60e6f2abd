//! Brings the VM to rest and freezes it.

use std::collections::HashMap;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use jni::Env;

use super::resources;
use super::{SUPERVISOR, bridge, dependencies};
use crate::fork::Plan;
use crate::fork::channel::{after, has_passed};
use crate::fork::procfs::{self, Stat};
use crate::fork::sys::freeze::{self, Frozen, Obstacle};
use crate::fork::sys::hotspot::{ClassMarks, ThreadLayout};
use crate::fork::sys::revive::Forker;
use crate::fork::sys::{reclaim, signals};
use crate::fork::worker::{self, AtFreeze};

/// After this, a thread that runs Java code is frozen where it is.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// How long threads may get in the way. Compiler threads may take the whole step's time.
const LONGEST_OBSTRUCTION: Duration = Duration::from_secs(5);
const REHEARSALS: u32 = 3;
const PAUSE: Duration = Duration::from_millis(4);

pub struct FrozenVm {
    pub forker: Forker,
    pub state: AtFreeze,
    pub listeners: Vec<(String, RawFd)>,
}

pub fn freeze(env: &mut Env, plan: &Plan) -> Result<FrozenVm> {
    let layout = ThreadLayout::find()?;
    bridge::collect_garbage(env)?;
    // A collection, and each method that is compiled anew, leave calls to be linked again.
    for _ in 0..REHEARSALS {
        await_compilers()?;
        bridge::rehearse(env, plan)?;
    }
    let threads = bridge::thread_addresses(env)?;
    freeze::prepare(threads[0])?;
    let listeners = natives::shared_listener::take_declared();
    // A handler that ran in the frozen VM would leave its signal pending in every worker.
    let main_thread_mask = signals::set_blocked(signals::ALL);
    let frozen = freeze_when_quiet()?;

    resources::release_low_numbers();
    reclaim::unused_pages(&frozen);
    let listeners = resources::still_listening(listeners);
    let mut exempt: Vec<RawFd> = listeners.iter().map(|(_, number)| *number).collect();
    exempt.extend(SUPERVISOR.get().map(|control| control.as_fd().as_raw_fd()));
    let files = resources::audit(&exempt)?;
    dependencies::report_in_use(&files)?;
    let learns = !plan.invocation.options.runs_code_early() && !plan.is_pool;
    let marks = learns.then(|| ClassMarks::take(&frozen)).transpose()?;
    let inherited_pages =
        if plan.is_pool { Vec::new() } else { worker::inherited_pages().unwrap_or_default() };
    Ok(FrozenVm {
        forker: Forker::new(frozen, layout, &threads[1..]),
        listeners,
        state: AtFreeze { files, marks, main_thread_mask, inherited_pages },
    })
}

fn await_compilers() -> Result<()> {
    let is_compiling =
        |&tid: &i32| is_compiler(&name_of(tid)) && Stat::of(tid).is_ok_and(|stat| stat.is_running());
    let deadline = after(SETTLING_TIME);
    while procfs::threads("self")?.iter().any(is_compiling) && !has_passed(deadline) {
        std::thread::sleep(PAUSE);
    }
    Ok(())
}

fn name_of(tid: i32) -> String {
    procfs::read_or_empty("self", &format!("task/{tid}/comm"))
}

fn is_compiler(thread_name: &str) -> bool {
    thread_name.contains(" CompilerThre")
}

/// Idle compiler threads also mean that the compile queue is drained.
fn freeze_when_quiet() -> Result<Frozen> {
    let generated =
        procfs::mappings()?.into_iter().filter(|mapping| mapping.executable && mapping.name.is_empty());
    let java_code: Vec<_> =
        generated.map(|mapping| mapping.range.start as usize..mapping.range.end as usize).collect();
    let mut obstruction = Duration::ZERO;
    let mut blame: HashMap<String, Duration> = HashMap::new();
    loop {
        let started = Instant::now();
        let (tid, fault) = match freeze::attempt(if obstruction > SETTLING_TIME { &java_code } else { &[] })?
        {
            Ok(frozen) => return Ok(frozen),
            Err(Obstacle::Busy(tid)) => (tid, "keeps running native code"),
            Err(Obstacle::Deaf(tid)) => (tid, "blocks the freeze signal"),
            Err(Obstacle::New(tid)) => (tid, "has only just started"),
        };
        let name = name_of(tid);
        std::thread::sleep(PAUSE);
        if !is_compiler(&name) {
            obstruction += started.elapsed();
            *blame.entry(format!("thread {:?} {fault}", name.trim_end())).or_default() += started.elapsed();
        }
        if let Some((worst, _)) =
            blame.iter().max_by_key(|(_, time)| **time).filter(|_| obstruction > LONGEST_OBSTRUCTION)
        {
            bail!("the VM will not freeze: {worst}; end it in a Zygote.beforeFreeze callback");
        }
    }
}
