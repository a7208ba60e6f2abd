//! Sends `tracing` output to stderr, filtered by `LAUNCHER_LOG`.

use std::sync::OnceLock;

use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::failure;

/// Applies `LAUNCHER_LOG`. A worker does so again, with its caller's environment.
pub fn follow_environment() {
    let filter = std::env::var("LAUNCHER_LOG").ok().filter(|filter| !filter.is_empty());
    set_filter(filter.and_then(|filter| {
        let ignored = |error: &dyn ToString| {
            failure::note("launcher: ignoring LAUNCHER_LOG: %s", &[error.to_string().as_bytes()]);
        };
        filter.parse().inspect_err(|error| ignored(error)).ok()
    }));
}

/// `None` is silence, and costs nothing unless logging was on before.
pub fn set_filter(filter: Option<Targets>) {
    static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();
    match (FILTER.get(), filter) {
        (Some(current), filter) => drop(current.reload(filter.unwrap_or_default())),
        (None, Some(filter)) => {
            let (filter, handle) = reload::Layer::new(filter);
            FILTER.get_or_init(|| handle);
            let output = fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
            // An embedder's own subscriber stays.
            let _ = tracing::subscriber::set_global_default(Registry::default().with(filter).with(output));
        }
        (None, None) => {}
    }
}
