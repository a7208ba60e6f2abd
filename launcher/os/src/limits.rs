//! Resource limits and scheduling priority.
#![allow(unsafe_code)]

use borsh::{BorshDeserialize, BorshSerialize};
use nix::errno::Errno;
pub use nix::sys::resource::Resource;

use crate::Pid;

const RESOURCE_COUNT: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Limit {
    pub soft: u64,
    pub hard: u64,
}

impl Limit {
    pub fn of(resource: Resource) -> Self {
        Self::by_number(resource as usize)
    }

    fn by_number(resource: usize) -> Self {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: `limit` outlives the call.
        unsafe { libc::getrlimit(resource as _, &mut limit) };
        Self { soft: limit.rlim_cur as _, hard: limit.rlim_max as _ }
    }

    pub fn set(self, resource: Resource) -> nix::Result<()> {
        self.set_by_number(resource as usize)
    }

    fn set_by_number(self, resource: usize) -> nix::Result<()> {
        let limit = libc::rlimit { rlim_cur: self.soft as _, rlim_max: self.hard as _ };
        // SAFETY: `limit` outlives the call.
        Errno::result(unsafe { libc::setrlimit(resource as _, &limit) }).map(drop)
    }

    /// The same limit with its soft value as high as it can go.
    pub fn raised(self) -> Self {
        Self { soft: self.hard, ..self }
    }
}

/// The limits and the priority of a process. Without privileges it can lower them but not raise them.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Limits {
    resources: [Limit; RESOURCE_COUNT],
    pub niceness: i32,
}

impl Limits {
    pub fn current() -> nix::Result<Self> {
        // SAFETY: takes no pointer. The raw call returns 20 - niceness, so -1 is only ever an error.
        let biased = Errno::result(unsafe { libc::syscall(libc::SYS_getpriority, libc::PRIO_PROCESS, 0) })?;
        Ok(Self { resources: std::array::from_fn(Limit::by_number), niceness: 20 - biased as i32 })
    }

    pub fn get(&self, resource: Resource) -> Limit {
        self.resources[resource as usize]
    }

    pub fn with(mut self, resource: Resource, limit: Limit) -> Self {
        self.resources[resource as usize] = limit;
        self
    }

    /// Whether a process that has these limits can change them to `other`.
    pub fn cover(&self, other: &Self) -> bool {
        self.niceness <= other.niceness
            && self.resources.iter().zip(&other.resources).all(|(ours, theirs)| ours.hard >= theirs.hard)
    }

    /// Gives this process these limits in place of `current`. Niceness is set thread by thread.
    pub fn apply(&self, current: &Self, threads: &[Pid]) -> nix::Result<()> {
        for (resource, (wanted, current)) in self.resources.iter().zip(&current.resources).enumerate() {
            if wanted != current {
                wanted.set_by_number(resource)?;
            }
        }
        for thread in threads.iter().filter(|_| self.niceness != current.niceness) {
            // SAFETY: takes no pointer.
            Errno::result(unsafe {
                libc::setpriority(libc::PRIO_PROCESS, thread.raw() as _, self.niceness)
            })?;
        }
        Ok(())
    }
}
