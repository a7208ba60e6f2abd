//! One template of a pool, and the workers forked from it. A reload replaces one group with another.

use std::os::fd::BorrowedFd;
use std::rc::Rc;
use std::time::Duration;

use os::Pid;
use os::poll::{Deadline, Readable, after, earliest, has_passed};
use os::process::WaitStatus;

use super::listeners::{Listener, Listeners};
use super::readiness::Progress;
use super::release::Release;
use super::retirement::Retirement;
use super::slot::{FIRST_BACKOFF, Slot, State};
use super::socket_user::{SocketUser, include};
use super::worker::Worker;
use super::{Timing, say};
use crate::supervisor::template_handle::{Failure, TemplateHandle};
use crate::wire::channel::Channel;

pub struct Group {
    pub template: Option<TemplateHandle>,
    pub slots: Vec<Slot>,
    /// Descriptions of lost workers that the pool has not dealt with yet.
    pub losses: Vec<String>,
    release: Release,
    template_sockets: SocketUser,
    /// Every socket that a member has used, so that connections queue while a worker is replaced.
    pub held: Vec<Rc<Listener>>,
    timing: Timing,
}

impl Group {
    pub fn new(template: TemplateHandle, release: Release, timing: Timing) -> Self {
        let (slots, losses, held) = Default::default();
        let template_sockets = SocketUser::default();
        Self { template: Some(template), slots, losses, release, template_sockets, held, timing }
    }

    pub fn workers(&self) -> impl Iterator<Item = &Worker> {
        self.slots.iter().flat_map(Slot::workers)
    }

    pub fn into_workers(self) -> impl Iterator<Item = Worker> {
        self.slots.into_iter().flat_map(Slot::into_workers)
    }

    pub fn is_ready(&self) -> bool {
        self.slots.iter().all(Slot::is_ready)
    }

    pub fn resize(&mut self, size: u16, retirement: &mut Retirement) {
        let kept = self.slots.len().min(size.into());
        retirement.retire(self.slots.drain(kept..).flat_map(Slot::into_workers));
        self.slots.extend((kept as u16..size).map(|index| Slot::new(index, self.timing)));
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let template = self.template.iter().flat_map(TemplateHandle::descriptors);
        template.chain(self.template_sockets.descriptor()).chain(self.workers().flat_map(Worker::descriptors))
    }

    pub fn deadline(&self) -> Deadline {
        let can_start = self.template.as_ref().is_some_and(|template| template.spares.has_ready());
        let starts = self.slots.iter().map(Slot::start_at).filter(|_| can_start);
        let template = self.template.iter().map(TemplateHandle::deadline);
        earliest(starts.chain(template).chain(self.slots.iter().map(Slot::deadline)))
    }

    pub fn on_readable(&mut self, readable: &Readable, listeners: &mut Listeners) {
        self.template_sockets.on_readable(readable, listeners, true);
        if let Some(template) = &mut self.template {
            let was_frozen = template.is_frozen();
            template.on_readable(readable);
            if let Some(requests) = template.socket_requests.take() {
                self.template_sockets = SocketUser::new(Channel::new(requests));
            }
            if !was_frozen {
                let inherited = template.listeners.iter().flat_map(|(_, socket)| socket.try_clone());
                self.held.extend(inherited.filter_map(|socket| listeners.add(socket)));
            }
        }
        for worker in self.slots.iter_mut().flat_map(Slot::workers_mut) {
            worker.on_readable(readable, listeners);
            worker.sockets.listening.iter().for_each(|listener| include(&mut self.held, listener));
        }
    }

    pub fn on_child(&mut self, child: Pid, status: WaitStatus) {
        if let Some(template) = &mut self.template {
            template.on_child(child, status);
        }
        if status.has_ended() {
            self.losses.extend(self.slots.iter_mut().filter_map(|slot| slot.on_child(child, status).err()));
        }
    }

    /// Follows each worker, and starts one in each slot that is due. Fails if the template has.
    pub fn maintain(&mut self, retirement: &mut Retirement) -> Result<(), Failure> {
        self.losses.extend(self.slots.iter_mut().filter_map(|slot| slot.maintain(retirement).err()));
        let Some(template) = &mut self.template else { return Ok(()) };
        template.check()?;
        let mut unfilled = 0;
        for slot in self.slots.iter_mut().filter(|slot| has_passed(slot.start_at())) {
            let launch = |spare| Worker::launch(spare, slot.index, &self.release, self.timing);
            match template.spares.take().map(launch) {
                Some(Ok(worker)) => slot.state = State::Running(Box::new(worker), Progress::new()),
                Some(Err(error)) => {
                    say(format!("cannot start worker {}: {error:#}", slot.index));
                    slot.state = State::Empty { not_before: after(FIRST_BACKOFF) };
                }
                None => unfilled += 1,
            }
        }
        template.keep_spares(unfilled + 1);
        Ok(())
    }

    /// When the oldest worker reaches `max_age`. Never while another is being replaced.
    pub fn recycle_at(&self, max_age: Duration) -> Deadline {
        let oldest = self.workers().map(|worker| worker.started).min()?;
        (self.is_ready() && self.template.is_some()).then_some(oldest + max_age)
    }

    pub fn recycle_oldest(&mut self) {
        let running = self
            .slots
            .iter_mut()
            .filter_map(|slot| Some((slot.current()?.started, slot.current()?.pid, slot)));
        if let Some((_, pid, slot)) = running.min_by_key(|&(started, ..)| started) {
            say(format!("worker {} (pid {pid}) has reached --max-age; replacing it", slot.index));
            slot.recycle();
        }
    }
}
