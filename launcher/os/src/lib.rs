//! The operating system, as the other layers see it.

pub mod failure;
pub mod logging;
pub mod words;
