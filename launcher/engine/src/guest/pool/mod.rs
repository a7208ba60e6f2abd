//! What a pool's template and its workers both run.

pub mod checkpoint;
mod socket_options;
pub mod sockets;
