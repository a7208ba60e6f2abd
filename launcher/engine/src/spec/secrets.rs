//! Tells the values that cannot be secret from those that may be. A rehearsal gets only the first kind, if it can.

use std::path::Path;

use bstr::ByteSlice;
use os::words::{self, Word};

use super::Plan;
use super::key::is_boot_variable;
use super::per_run::is_the_jdks;
use super::vm_inputs::VmInputs;
use crate::recipe::Recipe;
use crate::wire::warm::Surroundings;

const TELLING_WORDS: [&str; 8] = ["pass", "pwd", "secret", "token", "key", "credential", "auth", "pin"];
/// Enough for `false`, a number or a version.
const LONGEST_PLAIN_VALUE: usize = 5;
/// Programs decide on colours and on their user's name by these.
const PLAIN_VARIABLES: [&[u8]; 4] = [b"TERM", b"COLORTERM", b"USER", b"LOGNAME"];

pub fn is_telling(name: &[u8]) -> bool {
    let name = name.to_ascii_lowercase();
    TELLING_WORDS.iter().any(|word| name.contains_str(word))
}

/// Whether a variable or a property is short, a list of paths, or the name of a class.
pub fn is_plain(name: &[u8], value: &[u8]) -> bool {
    let is_path = |entry: &[u8]| {
        let top: std::path::PathBuf = words::path(entry).components().take(2).collect();
        matches!(entry, b"" | b".") || (top.is_absolute() && top != Path::new("/") && top.is_dir())
    };
    let is_class = value.rsplit_once_str(".").is_some_and(|(package, class)| {
        package.contains(&b'.')
            && package.iter().all(|&sign| sign.is_ascii_lowercase() || sign == b'.')
            && class.first().is_some_and(u8::is_ascii_uppercase)
            && class.iter().all(u8::is_ascii_alphabetic)
    });
    matches!(value, b"true" | b"false")
        || value.split_str(":").all(is_path)
        || (!is_telling(name) && (value.len() <= LONGEST_PLAIN_VALUE || is_class))
}

/// Leaves out the variables that may be secret, unless the VM needs them to boot or the user has `asked` for them.
pub fn plain_environment(environment: &[Word], asked: &[Word]) -> Vec<Word> {
    let is_kept = |entry: &&Word| {
        let (name, value) = words::split_once(entry, b'=');
        is_boot_variable(name, asked)
            || PLAIN_VARIABLES.contains(&name)
            || value.is_some_and(|it| is_plain(name, it))
    };
    environment.iter().filter(is_kept).cloned().collect()
}

/// What a rehearsal of this recipe needs of a run, without the values that may be secret.
pub fn withhold(run: &Surroundings, recipe: &Recipe, asked: &[Word]) -> Surroundings {
    let wrappers = run.arguments.iter().take(recipe.description.wrapper_arguments.len()).cloned();
    let mut per_run = run.per_run.clone();
    per_run.properties.retain(|property| {
        let (name, value) = words::split_once(&property.option, b'=');
        is_plain(name, value.unwrap_or_default())
    });
    Surroundings {
        arguments: wrappers.chain(recipe.fixed_options(&run.arguments)).collect(),
        environment: plain_environment(&run.environment, asked),
        per_run,
        ..run.clone()
    }
}

/// The password in `scheme://user:password@host`.
pub fn password_in_address(text: &[u8]) -> Option<&[u8]> {
    let authority = text.split_once_str("://")?.1.split_str("/").next()?;
    Some(authority.rsplit_once_str("@")?.0.split_once_str(":")?.1)
}

/// Names something that a template of this plan has been given, cannot do without, and that may be secret.
pub fn unavoidable(plan: &Plan) -> Option<String> {
    let shown = |name: &[u8]| name.to_str_lossy().escape_debug().to_string();
    let is_suspect = |name: &[u8], value: &[u8]| {
        let is_setting = is_the_jdks(name) && !is_telling(name) && password_in_address(value).is_none();
        !is_setting && !is_plain(name, value)
    };
    for property in VmInputs::of(&plan.spec.invocation).values(b"-D") {
        if let (name, Some(value)) = words::split_once(property, b'=')
            && is_suspect(name, value)
        {
            return Some(format!("the property {}", shown(name)));
        }
    }
    for name in &plan.spec.key_variables {
        if words::variable(words::name(name)).is_some_and(|value| !is_plain(name, &value)) {
            return Some(format!("the variable {}", shown(name)));
        }
    }
    let rehearsal = plan.rehearsal()?;
    let has_secret = |arguments: Vec<Word>| {
        let values = arguments.iter().skip(1).map(Some).chain([None]);
        arguments.iter().zip(values).any(|(word, next)| {
            let (name, attached) = words::split_once(word, b'=');
            let value = attached
                .or(next.map(Vec::as_slice).filter(|next| name.starts_with(b"-") && !next.starts_with(b"-")));
            password_in_address(word).is_some()
                || value.is_some_and(|value| is_telling(name) && !is_plain(name, value))
        })
    };
    let mut samples = rehearsal.samples().map(|(_, sample)| rehearsal.arguments(sample, &rehearsal.scratch));
    samples.any(has_secret).then(|| "an argument of a sample".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_settings_and_paths_are_plain() {
        let kept = [
            "CI=true",
            "PATH=/usr/none:/tmp:",
            "SSH_AUTH_SOCK=/tmp/s",
            "MAIN=org.tool.cli.Main",
            "LANG=en_GB.UTF-8",
        ];
        let withheld =
            ["A=hunter2", "PIN=1234", "B=/kJ3x9/Qa", "C=eyJhb.eyJzd.SflKx", "URL=https://me:pw@host", "odd"];
        let all: Vec<Word> = kept.iter().chain(&withheld).map(|entry| Word::from(*entry)).collect();
        assert_eq!(plain_environment(&all, &[]), kept.map(Word::from));
    }
}
