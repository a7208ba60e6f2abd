//! The supervisor: ordinary Rust with no VM. It builds templates, keeps spares and reaps workers.
//!
//! It comes in two kinds, which share one event loop. A daemon serves clients, and a pool keeps a fixed
//! number of workers running.

mod crash_report;
mod daemon;
mod event_loop;
mod pool;
mod saved_checkpoint;
mod spares;
mod surveys;
mod template_handle;
mod visits;

pub use daemon::start::{Urgency, serve_in_foreground, start_in_background};
pub use daemon::warm::trial::try_warming;
pub use pool::run_pool;
pub use saved_checkpoint::save_checkpoint;
