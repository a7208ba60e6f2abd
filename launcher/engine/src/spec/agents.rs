//! Takes the [known agents](known_agents) out of a plan, so that each worker starts them.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use jvm::jar::Manifest;
use os::words::{self, Word};

use super::{Plan, per_run};
use crate::recipe::known_agents::{self, KnownAgent};
use crate::wire::protocol::{Agent, TakenOption};

const OPTION: &[u8] = b"-javaagent:";
const CAPABILITIES: [&str; 3] =
    ["Can-Redefine-Classes", "Can-Retransform-Classes", "Can-Set-Native-Method-Prefix"];

fn split(option: &[u8]) -> (&[u8], Option<&[u8]>) {
    words::split_once(option.strip_prefix(OPTION).unwrap_or_default(), b'=')
}

/// The jar of a `-javaagent` option.
pub fn jar_of(option: &[u8]) -> &Path {
    words::path(split(option).0)
}

/// Splits `a=1,b=2` at its commas. A comma that no `name=` follows is a part of the value before it.
fn settings(arguments: &[u8]) -> Vec<Word> {
    let is_name = |name: &[u8]| {
        !name.is_empty() && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(byte))
    };
    let mut settings: Vec<Word> = Vec::new();
    for piece in arguments.split(|&byte| byte == b',').filter(|_| !arguments.is_empty()) {
        let starts_one = matches!(words::split_once(piece, b'='), (name, Some(_)) if is_name(name));
        match settings.last_mut().filter(|_| !starts_one) {
            Some(last) => last.extend([b",", piece].concat()),
            None => settings.push(piece.into()),
        }
    }
    settings
}

/// Fails unless all agents on the command line are known.
pub fn extract(plan: &mut Plan) -> Result<Vec<Agent>> {
    let given = per_run::take_options(&mut plan.spec.invocation.java.vm, |it| it.starts_with(OPTION));
    let agents =
        given.into_iter().map(|option| describe(option, &plan.directory)).collect::<Result<Vec<_>>>()?;
    // The others belong there too, since a class that one of them loads early is not rewritten.
    if agents.iter().any(|(_, known)| known.rewriting.is_some()) {
        let options = agents.iter().map(|(agent, known)| only_rewriting(agent, known, &plan.directory));
        plan.rewriting_agents = options.collect::<Result<_>>()?;
    }
    Ok(agents.into_iter().map(|(agent, _)| agent).collect())
}

fn describe(given: TakenOption, directory: &Path) -> Result<(Agent, &'static KnownAgent)> {
    let (jar, arguments) = split(&given.option);
    let manifest = Manifest::of(&directory.join(words::path(jar)));
    let class = manifest.get("Premain-Class").unwrap_or_default().trim_ascii();
    let Some(known) = known_agents::find(class).filter(|_| manifest.get("Boot-Class-Path").is_none()) else {
        let name = words::path(jar).file_name().unwrap_or_default();
        bail!("-javaagent: {name:?} is not a known agent, so it must see each run from the VM's start");
    };
    if let Some(other) = settings(arguments.unwrap_or_default()).iter().find(|it| !known.allows(it)) {
        // Only the name is quoted, since the value may be secret.
        let name = String::from_utf8_lossy(words::split_once(other, b'=').0);
        bail!("-javaagent: with this {name:?}, {} must see each run from the VM's start", known.name);
    }
    let line = |name: &str| Some([name.as_bytes(), b": ", manifest.get(name)?, b"\r\n"].concat());
    let agent = Agent {
        jar: jar.into(),
        arguments: arguments.map(Word::from),
        premain_class: String::from_utf8(class.into())?,
        capabilities: CAPABILITIES.into_iter().filter_map(line).flatten().collect(),
        given,
    };
    Ok((agent, known))
}

/// The option with which an agent makes the same of each class as in the run, and does nothing else.
fn only_rewriting(agent: &Agent, known: &KnownAgent, directory: &Path) -> Result<Word> {
    let jar = directory.join(words::path(&agent.jar));
    ensure!(!words::of(&jar).contains(&b'='), "-javaagent: the path of {}'s jar has a `=`", known.name);
    let mut kept = settings(agent.arguments.as_deref().unwrap_or_default());
    kept.retain(|setting| known.rewrites_by(setting));
    kept.extend(known.rewriting.iter().map(|it| Word::from(&it.without_effects[..])));
    let separator: &[u8] = if kept.is_empty() { b"" } else { b"=" };
    Ok([OPTION, words::of(&jar), separator, &kept.join(&b',')].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comma_ends_a_setting_only_before_another() {
        assert_eq!(settings(b"file=/a,b/c=d,x-y=1,z="), ["file=/a,b/c=d", "x-y=1", "z="].map(Word::from));
        assert!(settings(b"").is_empty());
    }
}
