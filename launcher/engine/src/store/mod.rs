//! The runtime directory, and the records that are kept in it.

pub mod refusal;
pub mod runtime_dir;
