//! Chooses the moment at which a zygote boots, so that the boot does not slow down the user's own work.
//!
//! It waits instead of lowering its priority, because that cannot be undone without privilege, and every
//! worker would inherit it.

use std::fs::File;
use std::io::ErrorKind;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use os::Pid;
use os::poll::{Deadline, Readable, after, has_passed, now};

use crate::load::CpuTimes;
use crate::store::runtime_dir::RuntimeDir;

/// The first caller runs directly, and the boot waits up to this long for it to end.
const STARTER_PATIENCE: Duration = Duration::from_secs(2);
/// A machine that is always busy gets its zygotes too.
const IDLE_PATIENCE: Duration = Duration::from_secs(5);
/// The supervisor whose turn it is may be stopped.
const TURN_PATIENCE: Duration = Duration::from_secs(60);
/// A long warm-up does not keep other zygotes waiting for all of it.
const LONGEST_TURN: Duration = Duration::from_secs(10);
/// The kernel counts processor time in hundredths of a second, so a shorter sample would say little.
const SAMPLE_TIME: Duration = Duration::from_millis(40);
/// Samples grow to this length, so that many waiting supervisors do not load the processors themselves.
const LONGEST_SAMPLE_TIME: Duration = Duration::from_millis(320);

enum Stage {
    /// The descriptor becomes readable when the client that started this zygote ends.
    AwaitingStarter(OwnedFd),
    AwaitingTurn {
        sample: CpuTimes,
        give_up_at: Deadline,
    },
    Due,
    /// Other background zygotes wait for as long as this file is open.
    Booting {
        _turn: File,
    },
    Passed,
}

pub struct BootGate {
    stage: Stage,
    next_step_at: Deadline,
    ignore_load_at: Deadline,
    sample_time: Duration,
}

impl BootGate {
    pub fn at_once() -> Self {
        Self { stage: Stage::Due, next_step_at: now(), ..Self::passed() }
    }

    pub fn passed() -> Self {
        Self { stage: Stage::Passed, next_step_at: None, ignore_load_at: None, sample_time: SAMPLE_TIME }
    }

    /// The more zygotes are `unused`, the likelier it is that this one will be too, and the longer it waits.
    pub fn after_exit_of(starter: Pid, unused: u32) -> Self {
        let mut gate = Self { ignore_load_at: after(IDLE_PATIENCE * (unused.min(3) + 1)), ..Self::passed() };
        match starter.watch() {
            Ok(exit) => gate.enter(Stage::AwaitingStarter(exit), after(STARTER_PATIENCE)),
            Err(_) => gate.await_turn(),
        }
        gate
    }

    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        if let Stage::AwaitingStarter(exit) = &self.stage { Some(exit.as_fd()) } else { None }
    }

    pub fn deadline(&self) -> Deadline {
        self.next_step_at
    }

    pub fn on_readable(&mut self, readable: &Readable) {
        if self.descriptor().is_some_and(|exit| readable.has(&exit)) {
            self.await_turn();
        }
    }

    /// Another run shows that the zygote is wanted. From now on, waiting costs more than booting does.
    pub fn on_run_request(&mut self, waits_for_boot: bool) {
        match self.stage {
            Stage::AwaitingStarter(_) | Stage::AwaitingTurn { .. } if waits_for_boot => {
                *self = Self::at_once()
            }
            _ => self.ignore_load_at = now(),
        }
    }

    /// Lets the next zygote boot.
    pub fn on_booted(&mut self) {
        if matches!(self.stage, Stage::Booting { .. }) {
            *self = Self::passed();
        }
    }

    /// True once, when it is time to boot.
    pub fn opens(&mut self, directory: &RuntimeDir) -> bool {
        if !has_passed(self.next_step_at) {
            return false;
        }
        match self.stage {
            Stage::AwaitingStarter(_) => self.await_turn(),
            Stage::AwaitingTurn { sample, give_up_at } => {
                return self.try_turn(directory, sample, give_up_at);
            }
            Stage::Due => {
                *self = Self::passed();
                return true;
            }
            Stage::Booting { .. } | Stage::Passed => *self = Self::passed(),
        }
        false
    }

    fn await_turn(&mut self) {
        let stage = Stage::AwaitingTurn { sample: CpuTimes::read(), give_up_at: after(TURN_PATIENCE) };
        self.enter(stage, after(SAMPLE_TIME));
    }

    fn try_turn(&mut self, directory: &RuntimeDir, earlier: CpuTimes, give_up_at: Deadline) -> bool {
        let sample = CpuTimes::read();
        let may_boot = sample.was_idle_since(earlier) || has_passed(self.ignore_load_at);
        match may_boot.then(|| directory.take_boot_turn()) {
            Some(Ok(_turn)) => self.enter(Stage::Booting { _turn }, after(LONGEST_TURN)),
            Some(Err(error)) if error.kind() != ErrorKind::WouldBlock || has_passed(give_up_at) => {
                *self = Self::passed();
            }
            _ => {
                self.sample_time = self.sample_time.mul_f64(1.25).min(LONGEST_SAMPLE_TIME);
                self.enter(Stage::AwaitingTurn { sample, give_up_at }, after(self.sample_time));
                return false;
            }
        }
        true
    }

    fn enter(&mut self, stage: Stage, next_step_at: Deadline) {
        (self.stage, self.next_step_at) = (stage, next_step_at);
    }
}
