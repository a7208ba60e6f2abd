//! Where the template's standard descriptors lead while it boots.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::FileExt;
use std::thread::JoinHandle;

use anyhow::{Context, Result, ensure};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::termios::{self, SetArg, SpecialCharacterIndices::VMIN};

use super::resources::{first_own_number, lift};
use crate::fork::Plan;
use crate::fork::channel::Readable;
use crate::fork::protocol::Transcript;
use crate::fork::sys::{descriptors, libc_state};

const LARGEST_OUTPUT: u64 = 64 << 10;

/// Holds what the VM prints as it starts, which every run under `java` would show.
pub struct Capture([File; 2]);

impl Capture {
    pub fn new() -> Result<Self> {
        let create = || memfd_create(c"boot-output", MFdFlags::MFD_CLOEXEC).map(File::from);
        Ok(Self([create()?, create()?]))
    }

    pub fn try_clone(&self) -> Result<Self> {
        Ok(Self([self.0[0].try_clone()?, self.0[1].try_clone()?]))
    }

    pub(super) fn descriptors(&self) -> [RawFd; 2] {
        self.0.each_ref().map(AsRawFd::as_raw_fd)
    }

    pub(super) fn lifted(self) -> Result<Self> {
        let [stdout, stderr] = self.0.map(lift);
        Ok(Self([stdout?.into(), stderr?.into()]))
    }

    pub fn read(&self) -> Result<Transcript> {
        let read = |file: &File| {
            let length = file.metadata()?.len();
            ensure!(
                length <= LARGEST_OUTPUT,
                "the VM printed more than {} KiB as it started",
                LARGEST_OUTPUT >> 10
            );
            let mut bytes = vec![0; length as usize];
            file.read_exact_at(&mut bytes, 0)?;
            Ok(bytes)
        };
        Ok(Transcript { stdout: read(&self.0[0])?, stderr: read(&self.0[1])? })
    }
}

impl Transcript {
    /// A closed or full stream is the program's to notice, as it would be under `java`.
    pub fn replay(&self) {
        if !self.stderr.is_empty() {
            let _ = std::io::stderr().write_all(&self.stderr);
        }
        if !self.stdout.is_empty() {
            let _ = std::io::stdout().write_all(&self.stdout).and_then(|()| std::io::stdout().flush());
        }
    }
}

/// A terminal that has no input and whose output is thrown away.
struct DummyTerminal {
    device: OwnedFd,
    drain: JoinHandle<()>,
    stop: std::io::PipeWriter,
}

impl DummyTerminal {
    fn open() -> Result<Self> {
        let pty = nix::pty::openpty(None, None).context("cannot open a pseudo-terminal")?;
        let mut settings = termios::tcgetattr(&pty.slave)?;
        termios::cfmakeraw(&mut settings);
        settings.control_chars[VMIN as usize] = 0;
        termios::tcsetattr(&pty.slave, SetArg::TCSANOW, &settings)?;
        let (mut output, (stopped, stop)) = (File::from(lift(pty.master)?), std::io::pipe()?);
        let drain = std::thread::Builder::new().spawn(move || {
            while Readable::wait([output.as_fd(), stopped.as_fd()], None)
                .is_ok_and(|ready| !ready.has(&stopped))
            {
                let _ = output.read(&mut [0; 4096]);
            }
        })?;
        Ok(Self { device: lift(pty.slave)?, drain, stop })
    }
}

pub struct Stdio {
    capture: Capture,
    null: OwnedFd,
    terminals: u8,
    /// Stands in for the caller's terminals, so that the application sees what a worker will have.
    terminal: Option<DummyTerminal>,
    /// The launcher's own, if start-up is to be seen.
    shown: Option<[OwnedFd; 3]>,
}

impl Stdio {
    pub fn open(plan: &Plan, capture: Capture) -> Result<Self> {
        let keep = |number| descriptors::duplicate(number, first_own_number());
        Ok(Self {
            capture,
            null: File::options().read(true).write(true).open("/dev/null")?.into(),
            terminals: plan.terminals,
            terminal: (plan.terminals != 0).then(DummyTerminal::open).transpose()?,
            shown: if plan.is_pool { Some([keep(0)?, keep(1)?, keep(2)?]) } else { None },
        })
    }

    /// For what the VM and the JDK's launcher print.
    pub fn capture(&self) -> Result<()> {
        let [stdout, stderr] = &self.capture.0;
        if self.shown.is_some() { self.hide() } else { redirect([&self.null, stdout, stderr]) }
    }

    /// For what the application prints once, as it is preloaded. Only a pool shows that.
    pub fn hide(&self) -> Result<()> {
        self.shown
            .as_ref()
            .map_or_else(|| self.discard(), |[stdin, stdout, stderr]| redirect([stdin, stdout, stderr]))
    }

    pub fn discard(&self) -> Result<()> {
        let terminal = |number: u8| self.terminal.as_ref().filter(|_| self.terminals >> number & 1 != 0);
        redirect(
            [0, 1, 2].map(|number| terminal(number).map_or(&self.null, |terminal| &terminal.device) as _),
        )
    }

    pub fn transcript(&self) -> Result<Transcript> {
        self.capture.read()
    }

    pub fn close(self) -> Result<()> {
        redirect([&self.null; 3].map(|null| null as _))?;
        if let Some(DummyTerminal { drain, stop, .. }) = self.terminal {
            drop(stop);
            let _ = drain.join();
        }
        Ok(())
    }
}

fn redirect(targets: [&dyn AsFd; 3]) -> Result<()> {
    libc_state::flush_stdio();
    let _ = std::io::stdout().flush();
    Ok(targets
        .iter()
        .zip(0..)
        .try_for_each(|(target, number)| descriptors::install(target.as_fd(), number, false))?)
}
