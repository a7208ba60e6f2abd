//! The launcher's own options.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use os::words::{self, Word};

use super::pool_options::{self, PoolOptions};

const VALUED: [&str; 8] = [
    "--preload",
    "--warmup",
    "--warmup-runs",
    "--key-env",
    "--natives",
    "--api-jar",
    "--workers",
    "--idle-timeout",
];

pub fn takes_value(option: &str) -> bool {
    VALUED.contains(&option) || pool_options::takes_value(option)
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Action {
    #[default]
    Run,
    Zygote,
    Pool(u16),
    Status,
    Stop,
    ListNatives,
    CheckNatives,
    ApiJar(PathBuf),
    Help,
    Version,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fork {
    #[default]
    Never,
    IfReady,
    Require,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    pub action: Action,
    pub fork: Fork,
    pub json: bool,
    pub preload: Vec<PathBuf>,
    pub warmup: Vec<PathBuf>,
    pub warmup_runs: Option<u32>,
    pub key_variables: Vec<Word>,
    pub natives: Vec<PathBuf>,
    pub idle_timeout: Option<Duration>,
    pub pool: PoolOptions,
}

impl Options {
    /// Takes the launcher's options out of `leading`, the words before the target, and returns the rest.
    pub fn extract(leading: Vec<Word>, posing_as_java: bool) -> Result<(Self, Vec<Word>)> {
        let mut options = Self::default();
        let mut others = Vec::new();
        let mut leading = leading.into_iter().peekable();
        while let Some(word) = leading.next() {
            let (name, attached) = words::split_once(&word, b'=');
            let name = words::name(name);
            if takes_value(name) {
                let value =
                    attached.map(Word::from).or_else(|| leading.next_if(|next| !next.starts_with(b"-")));
                let value = value.filter(|value| !value.is_empty());
                options.set(name, &value.with_context(|| format!("{name} needs a value; see --help"))?)?;
            } else if (posing_as_java && name == "--help") || !options.set_flag(name, attached)? {
                others.push(word);
            }
        }
        let prints_json = matches!(options.action, Action::Status | Action::ListNatives);
        ensure!(!options.json || prints_json, "--json goes with --status or --list-natives");
        options.pool.check(matches!(options.action, Action::Pool(_)))?;
        Ok((options, others))
    }

    fn set_flag(&mut self, name: &str, value: Option<&[u8]>) -> Result<bool> {
        match (name, value) {
            ("--fork", None) => self.fork = Fork::IfReady,
            ("--fork", Some(b"require")) => self.fork = Fork::Require,
            ("--fork", Some(other)) => {
                bail!("--fork={} is unknown; use --fork or --fork=require", String::from_utf8_lossy(other))
            }
            ("--no-fork", None) => self.fork = Fork::Never,
            ("--json", None) => self.json = true,
            ("--zygote", None) => self.choose(name, Action::Zygote)?,
            ("--status", None) => self.choose(name, Action::Status)?,
            ("--stop", None) => self.choose(name, Action::Stop)?,
            ("--list-natives", None) => self.choose(name, Action::ListNatives)?,
            ("--check-natives", None) => self.choose(name, Action::CheckNatives)?,
            ("--launcher-version", None) => self.choose(name, Action::Version)?,
            ("--help", None) => self.action = Action::Help,
            _ => return self.pool.set(name, value),
        }
        Ok(true)
    }

    fn set(&mut self, name: &str, value: &[u8]) -> Result<()> {
        let file = || words::path(value).to_owned();
        let number = |range: RangeInclusive<u32>| {
            words::name(value).parse().ok().filter(|number| range.contains(number)).with_context(|| {
                let (least, most, given) = (range.start(), range.end(), String::from_utf8_lossy(value));
                format!("{name} takes a whole number from {least} to {most}, not {given:?}")
            })
        };
        match name {
            "--preload" => self.preload.push(file()),
            "--warmup" => self.warmup.push(file()),
            "--natives" => self.natives.push(file()),
            "--key-env" => {
                ensure!(!value.contains(&b'='), "--key-env takes a variable's name, without a value");
                self.key_variables.push(value.to_vec());
            }
            "--warmup-runs" => self.warmup_runs = Some(number(0..=1_000_000)?),
            "--idle-timeout" => self.idle_timeout = Some(Duration::from_secs(number(0..=31_536_000)?.into())),
            "--workers" => self.choose(name, Action::Pool(number(1..=1024)? as u16))?,
            "--api-jar" => self.choose(name, Action::ApiJar(file()))?,
            _ => _ = self.pool.set(name, Some(value))?,
        }
        Ok(())
    }

    fn choose(&mut self, name: &str, action: Action) -> Result<()> {
        let repeated = std::mem::discriminant(&self.action) == std::mem::discriminant(&action);
        match self.action {
            Action::Help => {}
            _ if repeated || self.action == Action::Run => self.action = action,
            _ => bail!("{name} cannot be combined with an earlier option that also says what to do"),
        }
        Ok(())
    }
}
