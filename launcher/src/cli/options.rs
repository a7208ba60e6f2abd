//! The launcher's own options.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use os::words::{self, Word};

use super::pool_options::{self, PoolOptions};

const VALUED: [&str; 9] = [
    "--forget",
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

pub fn zygote_pid(word: &[u8]) -> Result<i32> {
    words::name(word).parse().ok().filter(|&pid| pid > 0).with_context(|| {
        format!("--stop takes a zygote's process id from --status, not {:?}", String::from_utf8_lossy(word))
    })
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Action {
    #[default]
    Run,
    Zygote,
    Pool(u16),
    Status,
    Explain,
    /// The process ids of the zygotes to stop. With none, all are stopped.
    Stop(Vec<i32>),
    Activate(Shell),
    Recipes,
    Clean,
    Forget(String),
    ListNatives,
    CheckNatives,
    ApiJar(PathBuf),
    Help,
    Version,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shell {
    Posix,
    Fish,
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
    /// Whether to use a recipe where one matches. `fork` is then never `Never`.
    pub warm: bool,
    pub train: bool,
    pub prepare: bool,
    /// Whether a forked program has started this one.
    pub is_child: bool,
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
    pub fn extract(leading: &[Word], is_posing: bool) -> Result<(Self, Vec<Word>)> {
        let mut options = Self::default();
        let mut others = Vec::new();
        let mut leading = leading.iter().cloned().peekable();
        while let Some(word) = leading.next() {
            let (name, attached) = words::split_once(&word, b'=');
            let name = words::name(name);
            if takes_value(name) {
                let value =
                    attached.map(Word::from).or_else(|| leading.next_if(|next| !next.starts_with(b"-")));
                let value = value.filter(|value| !value.is_empty());
                options.set(name, &value.with_context(|| format!("{name} needs a value; see --help"))?)?;
            } else if (is_posing && name == "--help") || !options.set_flag(name, attached)? {
                others.push(word);
            }
        }
        let prints_json = matches!(
            options.action,
            Action::Status | Action::Explain | Action::Recipes | Action::ListNatives
        );
        ensure!(
            !options.json || prints_json,
            "--json goes with --explain, --status, --recipes or --list-natives"
        );
        ensure!(!(options.train && options.prepare), "--train and --prepare need a run each; train first");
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
            ("--warm", None) if self.fork == Fork::Require => self.warm = true,
            ("--warm", None) => (self.fork, self.warm) = (Fork::IfReady, true),
            ("--no-fork", None) => (self.fork, self.warm) = (Fork::Never, false),
            ("--train", None) => self.train = true,
            ("--prepare", None) => self.prepare = true,
            ("--clean", None) => self.choose(name, Action::Clean)?,
            ("--recipes", None) => self.choose(name, Action::Recipes)?,
            ("--json", None) => self.json = true,
            ("--zygote", None) => self.choose(name, Action::Zygote)?,
            ("--status", None) => self.choose(name, Action::Status)?,
            ("--explain", None) => self.choose(name, Action::Explain)?,
            ("--stop", pid) => {
                let mut pids =
                    if let Action::Stop(earlier) = &self.action { earlier.clone() } else { Vec::new() };
                pids.extend(pid.map(zygote_pid).transpose()?);
                self.choose(name, Action::Stop(pids))?;
            }
            ("--activate", None | Some(b"bash" | b"zsh" | b"sh")) => {
                self.choose(name, Action::Activate(Shell::Posix))?
            }
            ("--activate", Some(b"fish")) => self.choose(name, Action::Activate(Shell::Fish))?,
            ("--activate", Some(other)) => {
                bail!("--activate knows bash, zsh, sh and fish, not {:?}", String::from_utf8_lossy(other))
            }
            ("--list-natives", None) => self.choose(name, Action::ListNatives)?,
            ("--check-natives", None) => self.choose(name, Action::CheckNatives)?,
            ("--launcher-version", None) => self.choose(name, Action::Version)?,
            ("--help", None) => self.action = Action::Help,
            ("--explain" | "--status" | "--recipes" | "--list-natives", Some(_)) => {
                bail!("{name} takes no value; for JSON, write {name} --json")
            }
            (
                "--warm" | "--train" | "--prepare" | "--clean" | "--no-fork" | "--json" | "--zygote"
                | "--check-natives" | "--launcher-version",
                Some(_),
            ) => {
                bail!("{name} takes no value; see --help")
            }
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
            "--forget" => self.choose(name, Action::Forget(String::from_utf8_lossy(value).into_owned()))?,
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
