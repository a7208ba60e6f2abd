//! The runtime directory and the cache directory, and the records that are kept in them.

pub mod budget;
pub mod cache_dir;
pub mod history;
pub mod journal;
pub mod learned;
pub mod pool_record;
pub mod profile;
pub mod runtime_dir;
pub mod samples;
pub mod score;
pub mod verdict;

/// Deletes the copies of the user's files that were left when a launcher and all its helpers were killed.
pub fn delete_abandoned_scratch() {
    let runtime = runtime_dir::RuntimeDir::open();
    let parents =
        runtime.iter().map(runtime_dir::RuntimeDir::root).chain(crate::recipe::library::user_folder());
    parents.for_each(|parent| crate::recipe::scratch::delete_abandoned(&parent));
}
