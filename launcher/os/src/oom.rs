//! `oom_score_adj`, which tells the kernel whom to kill first when memory runs out.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Pid, procfs};

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, BorshSerialize, BorshDeserialize)]
pub struct OomScore(i32);

impl OomScore {
    /// This process's. It is 0 if the kernel does not tell.
    pub fn current() -> Self {
        Self(procfs::read_or_empty("self", "oom_score_adj").trim().parse().unwrap_or(0))
    }

    fn give_to(self, process: Pid) -> io::Result<()> {
        std::fs::write(format!("/proc/{process}/oom_score_adj"), self.0.to_string())
    }

    /// Without privileges, a process cannot go below a minimum that it has inherited.
    pub fn adopt(self) -> io::Result<()> {
        self.give_to(Pid::own()).or_else(|error| if Self::current() == self { Ok(()) } else { Err(error) })
    }

    /// Whether this process, which has this score, and its children can take on `other`.
    /// The kernel does not show the minimum, so this tries it.
    pub fn covers(self, other: Self) -> bool {
        self <= other || other.adopt().and_then(|()| self.adopt()).is_ok()
    }
}

/// Has the kernel kill this process, and the children that it starts from now on, before any ordinary one.
pub fn make_first_victim(process: Pid) {
    let _ = OomScore(1000).give_to(process);
}
