//! Workers that are forked and revived ahead of the runs they will serve.

use std::collections::VecDeque;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use anyhow::Result;
use os::Pid;
use os::poll::{Deadline, Readable, after, earliest, has_hung_up, has_passed, now};
use os::process::WaitStatus;
use os::words::Word;

use super::surveys::Surveys;
use super::visits::{Entrances, LONGEST_VISIT, MOST_VISITORS, Visits};
use crate::wire::channel::{Channel, send_bytes};
use crate::wire::protocol::{Assignment, Pages, SpareKind, SpareOrder, WorkerEvent};

/// A template that takes longer to fork is stuck.
const FORK_TIME: Duration = Duration::from_secs(10);
const MOST_LOSSES_IN_A_ROW: u32 = 3;
/// One spare in this many is left cold, to see which pages runs touch now. The first, second,
/// fourth and so on after it report what they touched beyond that.
const SURVEY_INTERVAL: u64 = 256;
/// A guess has up to twice the pages that runs touch. After this many runs, a cold spare finds the right ones.
const GUESSED_RUNS: u64 = 16;

pub struct Spare {
    pub pid: Pid,
    pub channel: Channel<SpareOrder, WorkerEvent>,
    surveys: bool,
    is_cold: bool,
    /// Whether it was told to fault in the latest pages.
    is_filled: bool,
    /// The cgroups that it waits in, and until when, if they are not the zygote's.
    visit: Option<(Entrances, Deadline)>,
}

impl Spare {
    /// Hands it the connection on which its run will come.
    pub fn assign(&self, connection: BorrowedFd, assignment: Assignment) -> Result<()> {
        let assignment =
            Box::new(Assignment { reports_pages: self.surveys && assignment.reports_pages, ..assignment });
        self.channel.send(&SpareOrder::Serve(assignment), &[connection.as_raw_fd()], now())
    }

    fn is_at(&self, entrances: &[Word]) -> bool {
        self.visit.as_ref().map_or(&[][..], |(visited, _)| visited) == entrances
    }

    fn fill(&mut self, pages: &Pages) {
        let is_new = !std::mem::replace(&mut self.is_filled, true);
        if is_new && !self.is_cold && self.channel.post(&SpareOrder::Prefault(pages.clone())).is_err() {
            // Half a message leaves the channel unusable.
            self.pid.signal(libc::SIGKILL);
        }
    }
}

#[derive(Default)]
pub struct Spares {
    kind: SpareKind,
    pub is_warm: bool,
    forking: VecDeque<(Channel<SpareOrder, WorkerEvent>, Deadline)>,
    ready: VecDeque<Spare>,
    made: u64,
    losses_in_a_row: u32,
    pub surveys: Surveys,
    /// Whether the surveys have started from a guess, in place of a cold spare.
    has_guess: bool,
    visits: Visits,
    /// Whether something outside has killed a spare in the zygote's own cgroups.
    pub was_killed: bool,
}

impl Spares {
    pub fn warm(kind: SpareKind) -> Self {
        let mut spares = Self::default();
        (spares.kind, spares.is_warm, spares.surveys) = (kind, true, Surveys::warm());
        spares
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.forking.iter().map(|(channel, _)| channel.as_fd())
    }

    pub fn deadline(&self) -> Deadline {
        if self.losses_in_a_row >= MOST_LOSSES_IN_A_ROW {
            return now();
        }
        let visits = self.ready.iter().filter_map(|spare| Some(spare.visit.as_ref()?.1));
        earliest(visits.chain(self.forking.front().map(|(_, deadline)| *deadline)))
    }

    pub fn pids(&self) -> Vec<Pid> {
        self.ready.iter().map(|spare| spare.pid).collect()
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn take(&mut self) -> Option<Spare> {
        self.ready.pop_front()
    }

    /// A spare that waits in other cgroups serves only their callers, because they may have frozen it.
    fn nearest(&self, entrances: &[Word]) -> Option<usize> {
        [entrances, &[]].into_iter().find_map(|place| self.ready.iter().position(|spare| spare.is_at(place)))
    }

    pub fn has_ready_for(&self, entrances: &[Word]) -> bool {
        self.nearest(entrances).is_some()
    }

    pub fn take_for(&mut self, entrances: &[Word]) -> Option<Spare> {
        self.visits.note_run(entrances);
        self.ready.remove(self.nearest(entrances)?)
    }

    /// Ends the visits that are over, and starts one if a caller is expected and a spare would be left at home.
    /// Returns how many spares are needed for visits.
    pub fn arrange_visits(&mut self) -> usize {
        let ends = |ready: &VecDeque<Spare>| -> Vec<Deadline> {
            ready.iter().filter_map(|spare| Some(spare.visit.as_ref()?.1)).collect()
        };
        self.visits.expected.take_if(|expected| self.ready.iter().any(|spare| spare.is_at(expected)));
        let is_full = self.visits.expected.is_some() && ends(&self.ready).len() >= MOST_VISITORS;
        let displaced = earliest(ends(&self.ready)).filter(|_| is_full);
        self.ready.retain(|spare| {
            let is_over = spare.visit.as_ref().is_some_and(|&(_, end)| has_passed(end) || end == displaced);
            is_over.then(|| spare.pid.signal(libc::SIGKILL)).is_none()
        });
        let mut at_home = self.ready.iter_mut().filter(|spare| spare.visit.is_none());
        if let (Some(spare), Some(_)) = (at_home.next(), at_home.next())
            && let Some(entrances) = self.visits.expected.take()
        {
            if spare.channel.post(&SpareOrder::Visit(entrances.clone())).is_err() {
                spare.pid.signal(libc::SIGKILL);
            }
            spare.visit = Some((entrances, after(LONGEST_VISIT)));
        }
        ends(&self.ready).len() + self.visits.expected.iter().count()
    }

    pub(super) fn top_up(&mut self, template: BorrowedFd, count: usize) {
        // The template forks one at a time, so a longer queue would only run down the clock.
        const LONGEST_QUEUE: usize = 4;
        while self.ready.len() + self.forking.len() < count && self.forking.len() < LONGEST_QUEUE {
            let order = |(channel, far): (_, std::os::fd::OwnedFd)| {
                send_bytes(template, &[self.kind as u8], &[far.as_raw_fd()], now()).map(|()| channel)
            };
            match Channel::pair().and_then(order) {
                Ok(channel) => self.forking.push_back((channel, after(FORK_TIME))),
                Err(_) => return self.losses_in_a_row = MOST_LOSSES_IN_A_ROW,
            }
        }
    }

    /// Fails with the reason if a new spare says that it cannot be revived.
    pub(super) fn on_readable(&mut self, readable: &Readable) -> Result<(), String> {
        for (mut channel, deadline) in std::mem::take(&mut self.forking) {
            match if readable.has(&channel) { channel.receive(now()) } else { Ok(None) } {
                // One that has died since may have been reaped already, and would never be removed.
                Ok(Some(WorkerEvent::Ready(pid))) if !has_hung_up(&channel).unwrap_or(true) => {
                    self.admit(pid, channel);
                }
                Ok(Some(WorkerEvent::Failed(reason))) => return Err(reason),
                Ok(None) => self.forking.push_back((channel, deadline)),
                Ok(Some(_)) | Err(_) => self.losses_in_a_row += 1,
            }
        }
        Ok(())
    }

    pub(super) fn on_child(&mut self, child: Pid, status: WaitStatus) {
        let at = self.ready.iter().position(|spare| spare.pid == child);
        if let Some(spare) = at.and_then(|at| self.ready.remove(at)) {
            self.was_killed |= status == WaitStatus::Killed(libc::SIGKILL) && spare.visit.is_none();
            if !status.has_ended() {
                child.signal(libc::SIGKILL);
            }
        }
    }

    /// Why no more spares can be expected from this template, if that is so.
    pub(super) fn fault(&self) -> Option<&'static str> {
        if self.losses_in_a_row >= MOST_LOSSES_IN_A_ROW {
            return Some("the template cannot fork");
        }
        has_passed(self.forking.front()?.1).then_some("the template does not fork")
    }

    fn admit(&mut self, pid: Pid, channel: Channel<SpareOrder, WorkerEvent>) {
        if self.has_guess && self.made == GUESSED_RUNS {
            (self.made, self.surveys, self.has_guess) = (0, Surveys::default(), false);
        }
        let turn = self.made % SURVEY_INTERVAL;
        let (surveys, is_cold) = (turn.count_ones() <= 1, turn == 0 && !self.has_guess);
        self.ready.push_back(Spare { pid, channel, surveys, is_cold, is_filled: false, visit: None });
        (self.made, self.losses_in_a_row) = (self.made + 1, 0);
    }

    /// Has the spares fault in what runs touch. For a large run that takes much memory, and long enough to slow a run
    /// down, so only the next spare does it, and only while no run is under way.
    pub fn fill(&mut self, is_quiet: bool) {
        let count = if self.surveys.are_of_large_runs() { is_quiet.into() } else { usize::MAX };
        self.ready.iter_mut().take(count).for_each(|spare| spare.fill(&self.surveys.pages));
    }

    /// Whether the spares hold much less now than they will when no run is under way.
    pub fn are_yet_to_be_filled(&self) -> bool {
        self.surveys.are_of_large_runs() && !self.ready.iter().any(|spare| spare.is_filled)
    }

    /// Has even the first spare fault pages in.
    pub(super) fn note_guess(&mut self, guess: Pages) {
        self.surveys.note(guess);
        self.has_guess = true;
    }

    pub fn note_survey(&mut self, survey: Pages) {
        self.surveys.note(survey);
        self.ready.iter_mut().for_each(|spare| spare.is_filled = false);
    }

    /// Replaces the spares with ones that hold no pages, until runs show again that those are needed.
    pub fn forget_surveys(&mut self) {
        if !self.surveys.pages.written.is_empty() {
            self.start_over(Surveys::default());
        }
    }

    /// Replaces the spares with ones that never hold much.
    pub fn economize(&mut self) {
        self.start_over(Surveys::frugal());
    }

    fn start_over(&mut self, surveys: Surveys) {
        self.ready.drain(..).for_each(|spare| spare.pid.signal(libc::SIGKILL));
        (self.made, self.surveys, self.has_guess) = (0, surveys, false);
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        self.ready.iter().for_each(|spare| spare.pid.signal(libc::SIGKILL));
    }
}
