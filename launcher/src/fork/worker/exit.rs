//! Ends a worker once its shutdown hooks have run, without waiting for the VM to wind down.

use std::io::Write;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use anyhow::Result;
use jni::Env;
use jni::objects::JClass;
use registry::{Proc, native};

use super::{Client, Supervisor, java_side, pages};
use crate::fork::channel::after;
use crate::fork::protocol::{Reply, WorkerEvent};
use crate::fork::sys::hotspot::ClassMarks;
use crate::fork::sys::process::{self, Fate};
use crate::fork::sys::{descriptors, libc_state, revive};
use os::words;

pub const EXIT_PROC: Proc =
    Proc::new(c"register_zygote_fork_Exit", c"zygote.fork.Exit", &[native! { static fn after_hooks() }]);

/// Libraries with nothing to do at exit. Any other may have exit handlers or be an agent.
const PLAIN_LIBRARIES: [&str; 25] = [
    "",
    "linux-vdso",
    "ld-linux-x86-64",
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
const REPORT_TIME: Duration = Duration::from_millis(100);

struct Departure {
    client: Client,
    supervisor: Supervisor,
    marks: Option<ClassMarks>,
    reports_pages: bool,
}

static DEPARTURE: Mutex<Option<Departure>> = Mutex::new(None);
static MAIN_STATUS: OnceLock<i32> = OnceLock::new();
static EXPLICIT_EXIT: AtomicBool = AtomicBool::new(false);

pub(super) fn arm(client: Client, supervisor: Supervisor, marks: Option<ClassMarks>, reports_pages: bool) {
    if let Ok(mut departure) = DEPARTURE.lock() {
        *departure = Some(Departure { client, supervisor, marks, reports_pages });
    }
}

/// Returns if the VM has more to do: an exception to report, a thread to wait for or a hook to run.
pub(super) fn after_main(env: &mut Env, status: i32) {
    MAIN_STATUS.get_or_init(|| status);
    if status == 0 && java_side::is_finished(env) && !EXPLICIT_EXIT.load(SeqCst) {
        leave(status, || true);
    }
}

/// `System.exit` or `Runtime.halt` has begun, and will name the status itself.
pub fn note_explicit_exit() {
    EXPLICIT_EXIT.store(true, SeqCst);
}

fn after_hooks(env: &mut Env, _: JClass) -> Result<()> {
    if let Some(&status) = MAIN_STATUS.get().filter(|_| !EXPLICIT_EXIT.load(SeqCst)) {
        leave_early(env, status);
    }
    Ok(())
}

/// Returns only if the VM has to end in its usual way. The supervisor reports any end but the quickest.
pub fn leave_early(env: &mut Env, status: i32) {
    leave(status, || java_side::is_alone(env));
}

fn leave(status: i32, is_alone: impl FnOnce() -> bool) {
    let Some(departure) = DEPARTURE.lock().ok().and_then(|mut departure| departure.take()) else { return };
    if !libc_state::all_libraries(is_plain) {
        departure.teach();
        revive::release_chores();
        // The client takes a closed connection for a lost status.
        return std::mem::forget(departure);
    }
    libc_state::flush_stdio();
    let _ = std::io::stdout().flush();
    let _ = std::fs::remove_file(format!("/tmp/.java_pid{}", std::process::id()));
    if is_alone() {
        // With its files, locks and ports released, the rest of this process is nobody's concern.
        let channels = [departure.client.as_fd(), departure.supervisor.as_fd()];
        descriptors::close_between(0, i32::MAX, &channels.map(|channel| channel.as_raw_fd()));
        let _ = departure.client.post(&Reply::Changed(Fate::Exited(status & 0xff)));
        std::thread::sleep(CLIENT_EXIT_TIME);
    }
    departure.teach();
    process::exit_now(status)
}

fn is_plain(library: &[u8]) -> bool {
    let file = library.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
    PLAIN_LIBRARIES.contains(&words::name(words::split_once(file, b'.').0))
}

impl Departure {
    /// Tells the supervisor what would have made this run faster.
    fn teach(&self) {
        let classes = self.marks.as_ref().map(ClassMarks::loaded_since).filter(|classes| !classes.is_empty());
        let pages = self.reports_pages.then(pages::touched).and_then(Result::ok);
        for event in classes.map(WorkerEvent::Loaded).into_iter().chain(pages.map(WorkerEvent::Touched)) {
            if self.supervisor.send(&event, &[], after(REPORT_TIME)).is_err() {
                return;
            }
        }
    }
}
