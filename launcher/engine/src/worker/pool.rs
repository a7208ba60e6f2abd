//! What a pool's worker does beyond any other: it joins the pool, and may change its user.

use std::os::fd::OwnedFd;
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow};
use jni::Env;
use jvm::vm::helper;
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::{AccessFlags, access};
use os::account::Account;
use os::descriptors;
use os::words::{self, Word};
use registry::{BootClass, with_frame};

use super::{Inheritance, pool_agent};
use crate::guest::java::call_static;
use crate::guest::open_file::OpenFile;
use crate::guest::pool::checkpoint::{self, CHECKPOINT};
use crate::guest::pool::sockets;
use crate::guest::{numbering, set_title};
use crate::spec::Plan;
use crate::spec::vm_inputs::VmInputs;
use crate::wire::protocol::Launch;

/// Kept from when it arrives until the VM runs and a thread can be started to read it.
static ORDERS: Mutex<Option<OwnedFd>> = Mutex::new(None);

/// Must come while the fork has one thread, so that every revived thread inherits its credentials.
pub fn prepare_spare(template: &Inheritance) -> Result<()> {
    if !template.plan.serves_pool() {
        return Ok(());
    }
    set_title("spare", &template.plan.spec);
    checkpoint::renew_event_descriptors()?;
    let Some(account) = template.plan.account() else { return Ok(()) };
    account.assume().with_context(|| format!("cannot become user {}", account.name))?;
    template.files.iter().try_for_each(|file| check_access(file, account))
}

/// A file that root opened in the template stays open only if the user could have opened it too.
fn check_access(file: &OpenFile, account: &Account) -> Result<()> {
    let wanted = match file.flags & OFlag::O_ACCMODE {
        OFlag::O_RDONLY => AccessFlags::R_OK,
        OFlag::O_WRONLY => AccessFlags::W_OK,
        _ => AccessFlags::R_OK | AccessFlags::W_OK,
    };
    // The link leads to the file even if a new release has replaced it. The path checks the directories.
    let reachable = access(&file.path, AccessFlags::F_OK).or_else(|errno| match errno {
        Errno::ENOENT => Ok(()),
        other => Err(other),
    });
    reachable.and_then(|()| access(&descriptors::link(file.number), wanted)).map_err(|errno| {
        let (path, user, cause) = (file.path.display(), &account.name, errno.desc());
        anyhow!(
            "the template has {path} open, which user {user} may not open ({cause}); \
             give the user access, or close it in a Zygote.beforeFreeze callback"
        )
    })
}

/// Takes the two channels that come with `SpareOrder::JoinPool`.
pub fn join(channels: Vec<OwnedFd>) -> Result<()> {
    let [requests, orders] = channels.try_into().ok().context("the pool sent no channels")?;
    *ORDERS.lock().ok().context("a thread panicked")? = Some(numbering::move_up(orders)?);
    sockets::connect(requests)
}

/// Names the worker for `ps`, and gives it the variables that describe its user.
pub fn adapt(mut launch: Launch, plan: &Plan) -> Launch {
    if let Some(index) = launch.pool_index {
        launch.title = vec![format!("launcher: worker {index} for").into(), plan.spec.program().to_vec()];
    }
    if let Some(Account { name, home, .. }) = plan.account() {
        let values = [("HOME", words::of(home)), ("USER", name.as_bytes()), ("LOGNAME", name.as_bytes())];
        for (variable, value) in values {
            launch.environment.retain(|entry| words::split_once(entry, b'=').0 != variable.as_bytes());
            launch.environment.push([variable.as_bytes(), b"=", value].concat());
        }
    }
    launch
}

/// The last step before application code runs.
pub fn start(env: &mut Env, plan: &Plan) -> Result<()> {
    let Some(orders) = ORDERS.lock().ok().and_then(|mut orders| orders.take()) else { return Ok(()) };
    if let Some(account) = plan.account() {
        set_user_properties(env, plan, account)?;
    }
    natives::zygote::handle_ready(sockets::announce_ready);
    let learns_classes = plan.checkpoint().is_some_and(|checkpoint| checkpoint.learns_classes());
    pool_agent::start(orders, learns_classes && natives::zygote::pool_index() == Some(0))
}

fn set_user_properties(env: &mut Env, plan: &Plan, account: &Account) -> Result<()> {
    let options: Vec<Word> = VmInputs::of(&plan.spec.invocation).options;
    for (name, value) in [("user.name", account.name.as_bytes()), ("user.home", words::of(&account.home))] {
        // As under `java`, the command line has the last word.
        if options.iter().any(|option| option.starts_with(format!("-D{name}=").as_bytes())) {
            continue;
        }
        with_frame(env, |env| {
            let (name, value) = (env.new_string(name)?, helper::platform_string(env, value)?);
            call_static!(
                env,
                BootClass("zygote.fork.repair.UserProperties"),
                "set",
                "(Ljava/lang/String;Ljava/lang/String;)V",
                &name,
                &value
            )?;
            Ok(())
        })?;
    }
    Ok(())
}

/// Lets the program return from its checkpoint, and returns the status once `main` has ended.
pub fn resume_main(env: &mut Env) -> i32 {
    let status = call_static!(env, CHECKPOINT, "resume", "()I");
    let status = status.and_then(|status| status.i()).unwrap_or(1);
    super::exit::after_main(env, status);
    status
}
