//! One warm template, from its rehearsal through its check to its service.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use anyhow::Result;
use os::limits::Limits;
use os::poll::{Readable, now};
use os::words::Word;

use crate::check;
use crate::helper::Helper;
use crate::image::{Image, Subject};
use crate::spec::{Kind, Plan, Rehearsal};
use crate::supervisor::daemon::callers::Connection;
use crate::supervisor::daemon::runs::Runs;
use crate::supervisor::spares::Spares;
use crate::supervisor::template_handle::{Failure, TemplateHandle};
use crate::wire::protocol::SpareKind;
use crate::wire::warm::CheckEvent;

struct Checker {
    helper: Helper<CheckEvent>,
    /// The connection on which it waits for a worker.
    waiting: Option<OwnedFd>,
}

pub struct Attempt {
    pub plan: Plan,
    pub rehearsal: Rehearsal,
    pub template: TemplateHandle,
    /// A run that lacks one of these is not warm.
    pub required_options: Vec<Word>,
    checker: Option<Checker>,
    verdict: Option<Result<(), Failure>>,
}

impl Attempt {
    /// `exact` is the plan of the zygote's other template.
    pub fn start(exact: &Plan, rehearsal: Rehearsal) -> Result<Self> {
        let plan = Plan { kind: Kind::Warm(rehearsal.clone().into()), ..exact.clone() };
        let mut template = TemplateHandle::start(&plan, Default::default(), &[])?;
        template.spares = Spares::warm(SpareKind::Confined);
        Ok(Self { plan, rehearsal, template, required_options: Vec::new(), checker: None, verdict: None })
    }

    /// The image's template has passed its check already.
    pub fn restore(exact: &Plan, image: &Image) -> Option<Self> {
        let Subject::Warm { rehearsal, assumptions, required_options } = image.description.subject.clone()
        else {
            return None;
        };
        let mut template = TemplateHandle::restore(exact, image).ok()?;
        (template.spares, template.assumptions) = (Spares::warm(SpareKind::Free), assumptions);
        let (plan, rehearsal) = (exact.clone(), *rehearsal);
        Some(Self { plan, rehearsal, template, required_options, checker: None, verdict: Some(Ok(())) })
    }

    pub fn subject(&self) -> Subject {
        let (rehearsal, assumptions) = (self.rehearsal.clone().into(), self.template.assumptions.clone());
        Subject::Warm { rehearsal, assumptions, required_options: self.required_options.clone() }
    }

    /// The id of the sample with this index, if that was learned.
    pub fn learned_sample(&self, index: u32) -> Option<u64> {
        Some(self.rehearsal.recipe.description.samples.get(index as usize)?.learned.as_ref()?.id)
    }

    pub fn learned_samples(&self) -> impl DoubleEndedIterator<Item = u64> {
        self.rehearsal
            .recipe
            .description
            .samples
            .iter()
            .filter_map(|sample| Some(sample.learned.as_ref()?.id))
    }

    pub fn has_passed(&self) -> bool {
        matches!(self.verdict, Some(Ok(())))
    }

    pub fn checker_descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.checker.as_ref().map(|checker| checker.helper.as_fd())
    }

    pub fn read_checker(&mut self, readable: &Readable) {
        while let Some(checker) = self.checker.as_mut().filter(|checker| readable.has(&checker.helper)) {
            let verdict = match checker.helper.receive(now()) {
                Ok(None) => return,
                Ok(Some(CheckEvent::NeedsWorker)) => {
                    checker.waiting = checker.helper.take_descriptors().pop();
                    continue;
                }
                Ok(Some(CheckEvent::Passed(required))) => {
                    self.required_options = required;
                    Ok(())
                }
                Ok(Some(CheckEvent::Unusable(sample, reason))) => {
                    self.template.sample = Some(sample);
                    Err(Failure::Refused(reason))
                }
                Ok(Some(CheckEvent::Failed(sample, reason))) => {
                    // A recipe's own sample stands for the program, and a learned one only for some plug-ins.
                    self.template.sample = Some(sample).filter(|&index| self.learned_sample(index).is_some());
                    Err(Failure::Refused(reason))
                }
                Ok(Some(CheckEvent::TimedOut(reason))) => Err(Failure::Lost(reason)),
                Err(error) => Err(Failure::Lost(error.to_string())),
            };
            (self.verdict, self.checker, self.template.spares) =
                (Some(verdict), None, Spares::warm(SpareKind::Free));
        }
    }

    /// Starts the check once the template is frozen, and gives the checker its workers.
    pub fn on_turn(&mut self, runs: &mut Runs) -> Result<(), Failure> {
        self.template.check()?;
        match &self.verdict {
            Some(verdict) => verdict.clone(),
            None if self.template.is_frozen() => {
                self.serve_checker(runs).map_err(|error| Failure::Lost(format!("{error:#}")))
            }
            None => Ok(()),
        }
    }

    fn serve_checker(&mut self, runs: &mut Runs) -> Result<()> {
        let Some(checker) = &mut self.checker else {
            self.checker =
                Some(Checker { helper: check::start(&self.plan, &self.rehearsal)?, waiting: None });
            return Ok(());
        };
        if self.template.spares.has_ready()
            && let Some(socket) = checker.waiting.take()
            && let Some(spare) = self.template.spares.take()
        {
            runs.start_check(spare, self.template.pid, Connection::new(socket)?, Limits::current()?);
        }
        self.template.keep_spares(checker.waiting.iter().count());
        Ok(())
    }
}
