//! Where the template's standard descriptors lead while it boots.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::thread::JoinHandle;

use anyhow::{Context, Result, ensure};
use nix::sys::memfd::{MFdFlags, memfd_create};
use os::poll::Readable;
use os::terminal::Terminals;
use os::{descriptors, libc_state};

use crate::guest::numbering::{first_own_number, move_up};
use crate::spec::Plan;
use crate::wire::protocol::Transcript;

const LARGEST_OUTPUT: u64 = 64 << 10;

/// Holds what the VM prints as it starts, which every run under `java` would show.
pub struct Capture([File; 2]);

impl Capture {
    pub fn new() -> Result<Self> {
        let create = || memfd_create(c"boot-output", MFdFlags::MFD_CLOEXEC).map(File::from);
        Ok(Self([create()?, create()?]))
    }

    pub(super) fn from_descriptors(stdout: OwnedFd, stderr: OwnedFd) -> Self {
        Self([stdout.into(), stderr.into()])
    }

    pub(super) fn copy_descriptors(&self) -> Result<[OwnedFd; 2]> {
        Ok([self.0[0].try_clone()?.into(), self.0[1].try_clone()?.into()])
    }

    /// Makes this process print here from now on.
    pub fn take_output(&self) -> Result<()> {
        redirect([&File::open("/dev/null")?, &self.0[0], &self.0[1]])
    }

    pub(super) fn stderr(&self) -> BorrowedFd<'_> {
        self.0[1].as_fd()
    }

    pub(super) fn start_of_stderr(&self) -> Vec<u8> {
        let mut bytes = vec![0; LARGEST_OUTPUT as usize];
        let length = self.0[1].read_at(&mut bytes, 0).unwrap_or(0);
        bytes.truncate(length);
        bytes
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

/// A terminal that has no input and whose output is thrown away.
struct DummyTerminal {
    device: OwnedFd,
    drain: JoinHandle<()>,
    stop: std::io::PipeWriter,
}

impl DummyTerminal {
    fn open() -> Result<Self> {
        let (master, device) = os::terminal::open_without_input().context("cannot open a pseudo-terminal")?;
        let (mut output, (stopped, stop)) = (File::from(move_up(master)?), std::io::pipe()?);
        let drain = std::thread::Builder::new().spawn(move || {
            while Readable::wait([output.as_fd(), stopped.as_fd()], None)
                .is_ok_and(|ready| !ready.has(&stopped))
            {
                let _ = output.read(&mut [0; 4096]);
            }
        })?;
        Ok(Self { device: move_up(device)?, drain, stop })
    }
}

pub struct Stdio {
    capture: Capture,
    null: OwnedFd,
    terminals: Terminals,
    /// Stands in for the caller's terminals, so that the application sees what a worker will have.
    terminal: Option<DummyTerminal>,
    /// The launcher's own streams. A pool shows its start-up there.
    shown: Option<[OwnedFd; 3]>,
}

impl Stdio {
    pub fn open(plan: &Plan, capture: Capture) -> Result<Self> {
        let keep = |number| descriptors::duplicate(number, first_own_number());
        Ok(Self {
            capture,
            null: File::options().read(true).write(true).open("/dev/null")?.into(),
            terminals: plan.terminals,
            terminal: (plan.terminals != Terminals::NONE).then(DummyTerminal::open).transpose()?,
            shown: if plan.serves_pool() { Some([keep(0)?, keep(1)?, keep(2)?]) } else { None },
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
        let Terminals { stdin, stdout, stderr } = self.terminals;
        let terminal = self.terminal.as_ref().map_or(&self.null, |terminal| &terminal.device);
        redirect(
            [stdin, stdout, stderr].map(|is_terminal| if is_terminal { terminal } else { &self.null } as _),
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
    Ok(descriptors::redirect_standard(targets.map(AsFd::as_fd))?)
}
