//! Settings that come from environment variables.

use std::path::PathBuf;
use std::time::Duration;

use os::words;

/// A whole number from the environment. Anything else is reported and ignored.
pub fn number(variable: &str, default: u32) -> u32 {
    let Some(text) = words::variable(variable) else { return default };
    words::name(&text).parse().ok().filter(|&number| number > 0).unwrap_or_else(|| {
        tracing::warn!("{variable} is not a positive whole number; using {default}");
        default
    })
}

pub fn seconds(variable: &str, default: u32) -> Duration {
    Duration::from_secs(number(variable, default).into())
}

/// How long one step of a template's start-up, or one run of a sample, may take.
pub fn step_time() -> Duration {
    seconds("LAUNCHER_STEP_TIMEOUT", 60)
}

/// Whether rehearsals make way for other work. On a machine that is always busy, they would hardly get on.
pub fn yields() -> bool {
    words::variable("LAUNCHER_YIELD").is_none_or(|value| value != b"0")
}

/// Where images and learned samples are kept.
pub fn cache_path() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let absolute = |name| variable(name).filter(|path| path.is_absolute());
    match variable("LAUNCHER_CACHE_DIR") {
        Some(chosen) => std::path::absolute(chosen).ok(),
        None => Some(
            absolute("XDG_CACHE_HOME").or_else(|| Some(absolute("HOME")?.join(".cache")))?.join("launcher"),
        ),
    }
}
