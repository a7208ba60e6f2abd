//! The messages between the roles, and the channel that carries them.

pub mod channel;
mod frame;
pub mod protocol;
pub mod status;
