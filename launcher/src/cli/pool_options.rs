//! The options for pools and checkpoints.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use os::words;

const MOST_SECONDS: u64 = 31_536_000;
const DEFAULT_READY_TIMEOUT: Duration = Duration::from_secs(60);

/// Whether the next word is this option's value.
pub fn takes_value(option: &str) -> bool {
    matches!(option, "--user" | "--max-age" | "--ready-timeout" | "--save" | "--restore")
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PoolOptions {
    /// `USER[:GROUP]`.
    pub user: Option<String>,
    pub max_age: Option<Duration>,
    pub ready_timeout: Option<Duration>,
    pub checkpoint: bool,
    pub save: Option<PathBuf>,
    pub restore: Option<PathBuf>,
}

impl PoolOptions {
    /// False if `name` is not one of these options.
    pub fn set(&mut self, name: &str, value: Option<&[u8]>) -> Result<bool> {
        match (name, value) {
            ("--checkpoint", None) => self.checkpoint = true,
            ("--checkpoint", Some(_)) => bail!("--checkpoint takes no value"),
            ("--save", Some(file)) => self.save = Some(words::path(file).into()),
            ("--restore", Some(file)) => self.restore = Some(words::path(file).into()),
            ("--max-age", Some(value)) => self.max_age = Some(seconds(name, value)?),
            ("--ready-timeout", Some(value)) => self.ready_timeout = Some(seconds(name, value)?),
            ("--user", Some(value)) => {
                let parts: Vec<_> = words::name(value).split(':').collect();
                let given = String::from_utf8_lossy(value);
                ensure!(
                    parts.len() <= 2 && !parts.contains(&""),
                    "--user takes USER or USER:GROUP, not {given:?}"
                );
                self.user = Some(given.into());
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn ready_timeout(&self) -> Duration {
        self.ready_timeout.unwrap_or(DEFAULT_READY_TIMEOUT)
    }

    /// Rejects options that were given without `--workers`.
    pub fn check(&self, is_pool: bool) -> Result<()> {
        let saves = self.save.is_some();
        ensure!(!saves || self.checkpoint, "--save goes with --checkpoint");
        ensure!(
            !saves || !(is_pool || self.restore.is_some()),
            "--save writes its file and exits; give --workers to a later --restore"
        );
        for (name, is_given) in [
            ("--user", self.user.is_some()),
            ("--max-age", self.max_age.is_some()),
            ("--ready-timeout", self.ready_timeout.is_some() && !saves),
            ("--checkpoint", self.checkpoint && !saves),
        ] {
            ensure!(is_pool || !is_given, "{name} goes with --workers");
        }
        Ok(())
    }
}

fn seconds(name: &str, value: &[u8]) -> Result<Duration> {
    let number = words::name(value).parse().ok().filter(|number| (1..=MOST_SECONDS).contains(number));
    number.map(Duration::from_secs).with_context(|| {
        let given = String::from_utf8_lossy(value);
        format!("{name} takes a whole number of seconds from 1 to {MOST_SECONDS}, not {given:?}")
    })
}
