//! Ends a worker once its shutdown hooks have run, without waiting for the VM to wind down.

use std::collections::HashSet;
use std::io::Write;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use anyhow::Result;
use jni::Env;
use jni::objects::JClass;
use os::process::{self, StandardStreams, WaitStatus};
use os::procfs::{self, Mapping};
use os::{libc_state, teardown, words};
use registry::{Proc, native};
use snapshot::{arch, revive};

use super::survey::Survey;
use super::{Client, Supervisor, java_side};
use crate::guest::overrides::{self, HaltHandlers};
use crate::spec::Plan;
use crate::wire::protocol::Reply;

pub const EXIT_PROC: Proc = Proc::new(
    c"register_zygote_fork_repair_Exit",
    c"zygote.fork.repair.Exit",
    &[native! { static fn after_hooks() }],
);

/// Libraries with nothing to do at exit. Any other may have exit handlers or be an agent.
const PLAIN_LIBRARIES: [&str; 25] = [
    "",
    "linux-vdso",
    arch::LOADER_NAME,
    "libc",
    "libm",
    "libdl",
    "librt",
    "libpthread",
    "libutil",
    "libgcc_s",
    "libstdc++",
    "libz",
    "libjvm",
    "libjava",
    "libjimage",
    "libjsvml",
    "libzip",
    "libnio",
    "libnet",
    "libextnet",
    "libverify",
    "libmanagement",
    "libmanagement_ext",
    "libsyslookup",
    "libsimdsort",
];
/// Teardown waits this long, so as not to compete with the client's own exit.
const CLIENT_EXIT_TIME: Duration = Duration::from_micros(500);

/// Those who are told of the run's end.
struct Recipients {
    client: Client,
    supervisor: Supervisor,
    survey: Survey,
    /// A guard thread uses descriptors of its own until the process is gone.
    has_guard: bool,
    /// The JDK's home, if this is a warm run. Any other run is too long for its teardown to matter.
    warm_jdk: Option<PathBuf>,
}

static RECIPIENTS: Mutex<Option<Recipients>> = Mutex::new(None);
static MAIN_STATUS: OnceLock<i32> = OnceLock::new();
static EXPLICIT_EXIT: AtomicBool = AtomicBool::new(false);

/// Must come before any application code runs in this worker.
pub(super) fn install(client: Client, supervisor: Supervisor, survey: Survey, has_guard: bool, plan: &Plan) {
    let warm_jdk = plan.rehearsal().filter(|_| !has_guard).map(|_| plan.spec.invocation.jdk.home.clone());
    if let Ok(mut recipients) = RECIPIENTS.lock() {
        *recipients = Some(Recipients { client, supervisor, survey, has_guard, warm_jdk });
    }
    allow();
}

/// Reports on a run that goes on, since a server may be killed or may never end.
pub(super) fn report_meanwhile() {
    const INTERVAL: Duration = Duration::from_millis(500);
    /// The intervals grow, so that these cover the first minute.
    const REPORTS: u32 = 32;
    for number in 0..REPORTS {
        std::thread::sleep(INTERVAL + INTERVAL * number / 5);
        let Ok(mut recipients) = RECIPIENTS.lock() else { return };
        if !recipients.as_mut().is_some_and(|it| it.survey.report_usage(&it.supervisor, false)) {
            return;
        }
    }
}

/// Until now, `System.exit` has been trapped.
pub(super) fn allow() {
    overrides::handle_halt(HaltHandlers { on_exit_begun: note_explicit_exit, on_halt: leave_early });
}

/// Returns if the VM has more to do: an exception to report, a thread to wait for or a hook to run.
pub(super) fn after_main(env: &mut Env, status: i32) {
    MAIN_STATUS.get_or_init(|| status);
    if status == 0 && java_side::is_finished(env) && !EXPLICIT_EXIT.load(SeqCst) {
        leave(status, false, || true);
    }
}

/// `System.exit` or `Runtime.halt` has begun, and will name the status itself.
fn note_explicit_exit() {
    EXPLICIT_EXIT.store(true, SeqCst);
}

fn after_hooks(env: &mut Env, _: JClass) -> Result<()> {
    if let Some(&status) = MAIN_STATUS.get().filter(|_| !EXPLICIT_EXIT.load(SeqCst)) {
        leave_early(env, status);
    }
    Ok(())
}

/// Returns only if the VM has to end in its usual way.
fn leave_early(env: &mut Env, status: i32) {
    leave(status, java_side::has_called_native_code(env), || java_side::is_alone(env));
}

fn leave(status: i32, has_called_native_code: bool, is_alone: impl FnOnce() -> bool) {
    let Some(recipients) = RECIPIENTS.lock().ok().and_then(|mut recipients| recipients.take()) else {
        return;
    };
    // Native code may have exit handlers, or a thread that is blocked while it holds the lock of a C stream.
    if has_called_native_code || !libc_state::all_libraries(is_plain) {
        let Recipients { client, supervisor, survey, warm_jdk, .. } = recipients;
        survey.report(&supervisor);
        hand_over_teardown(warm_jdk.as_deref());
        // The connection stays open, because the client would take its closing for a lost status.
        return std::mem::forget((client, supervisor));
    }
    libc_state::flush_stdio();
    let _ = std::io::stdout().flush();
    let _ = std::fs::remove_file(format!("/tmp/.java_pid{}", std::process::id()));
    let Recipients { client, supervisor, survey, has_guard, warm_jdk } = recipients;
    if !has_guard && is_alone() {
        revive::abandon();
        // Once its files, locks, ports and directory are released, nobody has to wait for the rest of this process.
        let _ = std::env::set_current_dir("/");
        let channels = vec![client.into(), supervisor.into()];
        process::finish_with((status, survey), channels, StandardStreams::Close, report_status);
    }
    // Another thread may still use a descriptor, so the supervisor reports the status once all are gone.
    survey.report(&supervisor);
    hand_over_teardown(warm_jdk.as_deref());
    process::exit_now(status)
}

/// Spares the client the wait for this process's memory to be freed, unless the program has mapped a file of its own.
/// That would stay open, and perhaps locked, for a moment after the run.
fn hand_over_teardown(warm_jdk: Option<&Path>) {
    let Some((jdk, Ok(mappings))) = warm_jdk.map(|jdk| (jdk, procfs::mappings())) else { return };
    let libraries: HashSet<_> =
        mappings.iter().filter(|it| it.executable && !it.shared).map(|it| &it.name).collect();
    let is_programs = |Mapping { name, writable, .. }: &Mapping| {
        let path = words::path(name);
        // The C library maps its locales from /usr.
        let is_installed = !writable && path.starts_with("/usr");
        path.is_absolute() && !libraries.contains(name) && !path.starts_with(jdk) && !is_installed
    };
    if !mappings.iter().any(is_programs) {
        // Without it, the run only ends later.
        let _ = teardown::leave_to_sibling();
    }
}

fn report_status((status, survey): (i32, Survey), channels: Vec<OwnedFd>) -> i32 {
    let Ok([client, supervisor]) = <[OwnedFd; 2]>::try_from(channels) else { return status };
    let (client, supervisor) = (Client::new(client), Supervisor::new(supervisor));
    let _ = client.post(&Reply::Changed(WaitStatus::Exited(status & 0xff)));
    std::thread::sleep(CLIENT_EXIT_TIME);
    survey.report(&supervisor);
    process::exit_now(status)
}

fn is_plain(library: &[u8]) -> bool {
    let file = library.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
    PLAIN_LIBRARIES.contains(&words::name(words::split_once(file, b'.').0))
}
