//! When each of a child's revived threads goes on. They wait at gates, which the main thread opens.

use std::sync::{Once, OnceLock};
use std::time::Duration;

use crate::gate::{Gate, State};
use crate::{compilers, early_flags};

/// Every thread that is created ahead waits here until the process has taken on its caller's state.
static VM_GATE: Gate = Gate::new(State::Closed);
/// Application threads then wait here until the Java state is repaired.
static APPLICATION_GATE: Gate = Gate::new(State::Closed);
static SCHEDULE: OnceLock<Schedule> = OnceLock::new();

/// Waking twenty threads would hold up the first steps of `main`, which seldom need them.
const HEAD_START: Duration = Duration::from_millis(1);
/// An application thread may hold a monitor that the main thread needs before it opens the gate.
const LONGEST_HOLD: Duration = Duration::from_millis(250);

/// How far a child favours its main thread. The default suits one that lives long.
#[derive(Clone, Copy, Default)]
pub struct Schedule {
    /// Only one thread is created before the run. It creates the others if the run outlasts its head start.
    pub creates_threads_late: bool,
    /// For this long, the compilers leave one processor to the program, and the [`early_flags`] hold.
    pub early_phase: Duration,
    /// Runs on a thread of its own if the run outlasts its head start.
    pub observer: Option<fn()>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Application,
    Compiler,
    Other,
}

impl Role {
    pub(crate) fn of_vm_thread(name: &[u8]) -> Self {
        if compilers::is_compiler(name) { Self::Compiler } else { Self::Other }
    }

    /// Waits for whatever this kind of thread waits for once the VM runs.
    pub(crate) fn await_turn(self) {
        let schedule = SCHEDULE.get().copied().unwrap_or_default();
        end_early_phase_after(schedule.early_phase);
        schedule.observer.into_iter().for_each(start_observer);
        match self {
            Self::Application => APPLICATION_GATE.wait_at_most(State::Closed, LONGEST_HOLD),
            Self::Compiler => compilers::leave_reserved_processor(),
            Self::Other => {}
        }
    }
}

/// Only the first call counts.
fn end_early_phase_after(time: Duration) {
    static TIMER: Once = Once::new();
    let end = || {
        early_flags::restore();
        compilers::end_reservation();
    };
    let wait_and_end = move || {
        std::thread::sleep(time);
        end();
    };
    TIMER.call_once(|| {
        // Without a thread to end it, there is no early phase.
        if time.is_zero()
            || std::thread::Builder::new().name("early phase".into()).spawn(wait_and_end).is_err()
        {
            end();
        }
    });
}

/// Only the first call counts. The run does without an observer if there is no thread for one.
fn start_observer(observer: fn()) {
    static THREAD: Once = Once::new();
    THREAD.call_once(|| drop(std::thread::Builder::new().name("observer".into()).spawn(observer)));
}

pub(crate) fn await_release() {
    VM_GATE.wait_while_closed();
    VM_GATE.wait_at_most(State::Unlocked, HEAD_START);
    // The first thread through wakes the rest, which spares the main thread that work.
    VM_GATE.open();
}

pub(crate) fn release_vm(schedule: Schedule) {
    SCHEDULE.get_or_init(|| schedule);
    if !schedule.early_phase.is_zero() {
        compilers::reserve_this_processor();
    }
    VM_GATE.unlock();
}

pub(crate) fn release_application() {
    APPLICATION_GATE.open();
}
