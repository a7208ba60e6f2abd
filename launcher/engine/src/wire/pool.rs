//! The messages between a pool's supervisor and the code that it has in each VM.

use borsh::{BorshDeserialize, BorshSerialize};

/// Template or worker to supervisor. The first two come with a socket, and get a [`SocketReply`].
#[derive(BorshSerialize, BorshDeserialize)]
pub enum SocketRequest {
    /// The address is text, which keeps the scope of an IPv6 address.
    Bind(String),
    Listen {
        backlog: i32,
    },
    /// The program has begun to accept on this shared socket.
    Accepting {
        inode: u64,
    },
    /// The program called `Zygote.ready`.
    Ready,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub enum SocketReply {
    /// Comes with the socket that listens on this address.
    Shared,
    /// Nothing listens there yet, and the sender's socket is now bound.
    Bound,
    Failed {
        errno: i32,
    },
    /// The sender is to make the call itself, and share nothing.
    Declined,
}

/// Supervisor to worker.
#[derive(BorshSerialize, BorshDeserialize)]
pub enum WorkerOrder {
    /// Answer with a [`Heartbeat`] once the VM has shown that it runs.
    Ping,
    /// Leave new connections to the other workers.
    StopAccepting,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub struct Heartbeat {
    pub accept_calls: u64,
    /// Every class that the worker has initialized, or none if that is no news.
    pub classes: Vec<String>,
}
