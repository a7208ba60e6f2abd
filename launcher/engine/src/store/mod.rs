//! The runtime directory and the cache directory, and the records that are kept in them.

pub mod budget;
pub mod cache_dir;
pub mod history;
pub mod learned;
pub mod pool_record;
pub mod profile;
pub mod runtime_dir;
pub mod samples;
pub mod score;
pub mod verdict;
