//! What a pool's template and its workers both run.

pub mod checkpoint;
pub mod sockets;
