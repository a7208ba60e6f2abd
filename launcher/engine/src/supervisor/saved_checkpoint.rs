//! `--checkpoint --save`: runs a program up to its checkpoint, and writes it to a file.

use std::ops::ControlFlow;
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use os::poll::{Deadline, Readable};
use os::process::WaitStatus;
use os::{Pid, failure};

use super::event_loop::{EventLoop, Handler};
use super::template_handle::{Failure, TemplateHandle};
use crate::image::Subject;
use crate::image::saving::{self, Job};
use crate::image::settings::Settings;
use crate::spec::caller::{Caller, StandIns};
use crate::spec::pool::CheckpointPlan;
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Kind, Plan, Spec, eligibility};

struct Waiting {
    template: TemplateHandle,
    signal: Option<i32>,
}

/// The program has `time` to ask for its checkpoint. Returns the exit status.
pub fn save_checkpoint(spec: &Spec, file: &Path, time: Duration) -> Result<i32> {
    ensure!(spec.invocation.runs_main(), "--save needs a class, jar, module or source file to run");
    ensure!(spec.invocation.hooks.is_launcher, "--save works only with the launcher's own binary");
    let destination = std::path::absolute(file)?;
    ensure!(
        destination.parent().is_some_and(Path::is_dir)
            && destination.metadata().ok().is_none_or(|found| found.is_file()),
        "--save needs a file in a folder that exists, and {} is not one",
        file.display()
    );
    let stand_ins = StandIns::open()?;
    let caller =
        eligibility::check(spec, &VmInputs::of(&spec.invocation)).and_then(|()| Caller::observe(&stand_ins));
    let caller = caller.map_err(|error| failure::cannot_fork(format!("{error:#}")))?;
    let checkpoint = CheckpointPlan { time, save_to: Some(destination.clone()), account: None, saved: None };
    let plan = Plan::new(spec, Kind::Checkpoint(checkpoint), &caller);
    let events = EventLoop::new(&[libc::SIGHUP, libc::SIGINT, libc::SIGTERM])?;
    let mut waiting =
        Waiting { template: TemplateHandle::start(&plan, Default::default(), &[])?, signal: None };
    if let Err(failure) = events.run(&mut waiting)? {
        return waiting.signal.map_or_else(|| failure.report(), |signal| Ok(128 + signal));
    }
    let template = &mut waiting.template;
    let save = || {
        ensure!(
            template.listeners.is_empty(),
            "the program shares a listening socket; open that after the checkpoint"
        );
        let subject = Subject::Checkpoint { spec: spec.clone().into(), settings: Settings::current(spec) };
        let (spec, inputs) = (spec.clone(), template.inputs.clone());
        let job = Job { spec, subject, inputs, read_files: Vec::new(), most_bytes: u64::MAX };
        let mut reach = String::new();
        let (_, bytes) = saving::save(job, template.lend()?, |machine| {
            reach = machine.processors_served();
            destination
        })?;
        Ok((bytes, reach))
    };
    let saved = save().with_context(|| format!("launcher: cannot save {}", file.display()));
    let (bytes, reach) = saved
        .map_err(|error| failure::Exit { text: format!("{error:#}").into(), status: failure::CANNOT_FORK })?;
    failure::note(
        "launcher: saved %s (%s MiB); %s",
        &[os::words::of(file), (bytes >> 20).to_string().as_bytes(), reach.as_bytes()],
    );
    Ok(0)
}

impl Handler for Waiting {
    type End = Result<(), Failure>;

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.template.descriptors().collect()
    }

    fn deadline(&self) -> Deadline {
        self.template.deadline()
    }

    fn on_readable(&mut self, readable: &Readable) {
        self.template.on_readable(readable);
        // With nobody to ask, the program's sockets are its own, and one that is still open blocks the checkpoint.
        self.template.socket_requests = None;
    }

    fn on_child(&mut self, child: Pid, status: WaitStatus) {
        self.template.on_child(child, status);
    }

    fn on_signal(&mut self, signal: i32) {
        self.signal = Some(signal);
    }

    fn on_turn(&mut self) -> ControlFlow<Self::End> {
        match self.template.check() {
            _ if self.signal.is_some() => ControlFlow::Break(Err(Failure::Lost("it was interrupted".into()))),
            Ok(()) if !self.template.is_frozen() => ControlFlow::Continue(()),
            outcome => ControlFlow::Break(outcome),
        }
    }
}
