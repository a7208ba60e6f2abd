//! The messages between the roles, and the channel that carries them.

pub mod channel;
mod frame;
pub mod learned;
pub mod pool;
pub mod pool_status;
pub mod protocol;
pub mod status;
pub mod warm;
