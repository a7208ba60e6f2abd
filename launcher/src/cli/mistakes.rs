//! Command lines that parse, but cannot mean what the user intended.

use anyhow::{Result, bail, ensure};
use os::words::{self, Word};

use super::{Action, Options};

/// `typed` are the user's words before the target. An option variable holds defaults for many commands,
/// so an option that comes from there need not suit this one.
pub fn check(options: &Options, typed: &[Word], target: Option<&Word>) -> Result<()> {
    let was_typed = |name: &str| typed.iter().any(|word| words::split_once(word, b'=').0 == name.as_bytes());
    ensure!(
        !options.warmup.is_empty() || !was_typed("--warmup-runs") || options.action == Action::Help,
        "--warmup-runs repeats a warm-up, and there is none; add --warmup FILE"
    );
    if options.pool.restore.is_some() {
        let others = Options::extract(typed, false).map(|(_, others)| others).unwrap_or_default();
        if let Some(word) = others.iter().find(|word| !word.starts_with(b"-D")).or(target) {
            bail!(
                "--restore continues the saved program as it was started, so it takes only -D options, and not {:?}",
                String::from_utf8_lossy(word)
            );
        }
    }
    // A negative number looks like an option, and ignoring it would stop every zygote.
    if let (Action::Stop(_), Some(word)) = (&options.action, typed.iter().find(|word| is_negative(word))) {
        super::options::zygote_pid(word)?;
    }
    let (Some(last), Some(target)) = (typed.last(), target) else { return Ok(()) };
    match (words::name(last), words::name(target)) {
        ("--fork", "require") => bail!("write --fork=require; after a space, require names the main class"),
        ("--explain" | "--status" | "--recipes" | "--list-natives", "json") => {
            bail!("write {} --json", words::name(last))
        }
        ("--explain", _) => {
            bail!("--explain runs no program; run that first, and then launcher --explain alone")
        }
        ("--activate", shell) => {
            bail!("--activate runs no program; to name a shell, write --activate={shell}")
        }
        _ => Ok(()),
    }
}

fn is_negative(word: &[u8]) -> bool {
    matches!(word, [b'-', b'0'..=b'9', ..])
}
