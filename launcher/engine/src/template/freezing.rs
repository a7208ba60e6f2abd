//! Brings the VM to rest and freezes it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use jni::Env;
use jni::objects::JLongArray;
use os::Pid;
use os::poll::{after, has_passed};
use os::procfs;
use registry::{BootClass, with_frame};
use snapshot::compilers::is_compiler;
use snapshot::freeze::{self, Frozen, Obstacle};

use crate::guest::java::call_static;

/// After this, a thread that runs Java code is frozen where it is.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// How long threads may get in the way. Compiler threads may take the whole step's time.
const LONGEST_OBSTRUCTION: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(4);

pub fn await_compilers() -> Result<()> {
    let is_compiling = |&tid: &Pid| {
        is_compiler(procfs::thread_name(tid).as_bytes())
            && procfs::stat(tid).is_ok_and(|stat| stat.state == 'R')
    };
    let deadline = after(SETTLING_TIME);
    while procfs::threads("self")?.iter().any(is_compiling) && !has_passed(deadline) {
        std::thread::sleep(PAUSE);
    }
    Ok(())
}

/// HotSpot's `Thread` for the calling thread, and those for the application's others.
pub fn thread_addresses(env: &mut Env) -> Result<(usize, Vec<usize>)> {
    with_frame(env, |env| {
        let array = call_static!(env, BootClass("zygote.fork.Threads"), "addresses", "()[J")?.l()?;
        let array = env.cast_local::<JLongArray>(array)?;
        let mut addresses = vec![0; array.len(env)?];
        array.get_region(env, 0, &mut addresses)?;
        let mut addresses = addresses.into_iter().map(|address| address as usize);
        let own = addresses
            .next()
            .filter(|&own| own != 0)
            .context("this VM does not link threads as HotSpot does")?;
        Ok((own, addresses.filter(|&address| address != 0).collect()))
    })
}

/// Tries until every thread is asleep. That includes the compilers, so their queue is empty by then.
pub fn freeze_when_quiet() -> Result<Frozen> {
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
            Err(Obstacle::BlocksSignal(tid)) => (tid, "blocks the freeze signal"),
            Err(Obstacle::New(tid)) => (tid, "has only just started"),
        };
        let name = procfs::thread_name(tid);
        std::thread::sleep(PAUSE);
        if !is_compiler(name.as_bytes()) {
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
