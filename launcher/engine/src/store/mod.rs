//! The runtime directory, and the records that are kept in it.

pub mod budget;
pub mod classes;
pub mod history;
pub mod pool_record;
pub mod profile;
pub mod runtime_dir;
pub mod score;
pub mod verdict;
