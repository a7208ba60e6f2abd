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

/// Whether the text holds an address with a password, an assignment to a telling name, or what looks like a token.
pub fn has_form_of_secret(text: &[u8]) -> bool {
    /// The starts of the tokens of GitHub, GitLab, Slack, AWS and npm, of JSON Web Tokens, and of PEM files.
    const TOKEN_STARTS: [&str; 10] =
        ["ghp_", "gho_", "ghs_", "github_pat_", "glpat-", "xox", "AKIA", "npm_", "eyJ", "-----BEGIN"];
    const SHORTEST_TOKEN: usize = 16;
    let is_known = |word: &[u8]| TOKEN_STARTS.iter().any(|start| word.starts_with_str(start));
    // Checksums in paths have letters of one case, and names have few digits.
    let is_random = |word: &[u8]| {
        let numbers = word.split(u8::is_ascii_alphabetic).filter(|digits| !digits.is_empty()).count();
        word.len() >= SHORTEST_TOKEN
            && numbers >= 3
            && word.iter().any(u8::is_ascii_uppercase)
            && word.iter().any(u8::is_ascii_lowercase)
    };
    let is_assignment = |word: &[u8]| match words::split_once(word, b'=') {
        (name, Some(value)) => is_telling(name.rsplit_str("/").next().unwrap_or(name)) && !is_switch(value),
        _ => false,
    };
    let spaced = || text.fields_with(char::is_whitespace);
    let mut names = text.split(|sign| !sign.is_ascii_alphanumeric() && !b"_-".contains(sign));
    names.any(|word| {
        word == b"Bearer" || (is_known(word) && (word.len() >= SHORTEST_TOKEN || word[0] == b'-'))
    }) || text.split(|sign| !sign.is_ascii_alphanumeric()).any(is_random)
        || spaced().any(|word| password_in_address(word).is_some())
        || text.split(|sign| b" ,;?&:".contains(sign)).any(is_assignment)
        || spaced()
            .zip(spaced().skip(1))
            .any(|(option, _)| option.starts_with(b"-") && !option.contains(&b'=') && is_telling(option))
}

fn is_switch(value: &[u8]) -> bool {
    matches!(value, b"" | b"true" | b"false")
}

/// Whether either part of a setting suggests a secret.
fn is_suspect(name: &[u8], value: &[u8]) -> bool {
    !is_switch(value) && (is_telling(name) || has_form_of_secret(value))
}

/// Whether a variable or a property suggests no secret, and is short, a list of paths, or the name of a class.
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
    !is_suspect(name, value)
        && (value.split_str(":").all(is_path) || value.len() <= LONGEST_PLAIN_VALUE || is_class)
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

/// A reason without what it quotes of a program's output or exceptions, and without the values that may be secret.
pub fn redacted(reason: &str, environment: &[Word], options: &[Word]) -> String {
    const LONGEST: usize = 400;
    const SHORTEST_SECRET: usize = 4;
    let mut text = reason;
    for (before_quotation, kept) in
        [("Exception: ", 9), ("Error: ", 5), ("Throwable: ", 9), (", saying ", 0), (": \"", 0)]
    {
        // The launcher quotes the name of an agent's jar in this way too.
        let start = text.find(before_quotation).filter(|&at| !text[..at].ends_with("-javaagent"));
        text = start.map_or(text, |at| &text[..at + kept]);
    }
    let properties = options.iter().filter_map(|option| option.strip_prefix(b"-D"));
    let mut text = text.to_owned();
    for setting in environment.iter().map(Vec::as_slice).chain(properties) {
        if let (name, Some(value)) = words::split_once(setting, b'=')
            && value.len() >= SHORTEST_SECRET
            && is_suspect(name, value)
            && !matches!(name, b"PWD" | b"OLDPWD")
        {
            text = text.replace(&*value.to_str_lossy(), "...");
        }
    }
    let hide = |word| if has_form_of_secret(str::as_bytes(word)) { "..." } else { word };
    text.split(' ').map(hide).collect::<Vec<_>>().join(" ").chars().take(LONGEST).collect()
}

/// Names something that a template of this plan has been given, cannot do without, and that may be secret.
pub fn unavoidable(plan: &Plan) -> Option<String> {
    let shown = |name: &[u8]| name.to_str_lossy().escape_debug().to_string();
    for option in VmInputs::of(&plan.spec.invocation).options {
        let (name, value) = words::split_once(&option, b'=');
        match (name.strip_prefix(b"-D"), value.unwrap_or_default()) {
            (Some(name), value)
                if is_suspect(name, value) || !(is_the_jdks(name) || is_plain(name, value)) =>
            {
                return Some(format!("the property {}", shown(name)));
            }
            // The names of the VM's flags are HotSpot's, and say nothing.
            (None, value) if has_form_of_secret(if name.starts_with(b"-XX:") { value } else { &option }) => {
                let name = if name.starts_with(b"-XX:") { name } else { words::split_once(name, b':').0 };
                return Some(format!("the value of {}", shown(name)));
            }
            _ => {}
        }
    }
    let asked = &plan.spec.key_variables;
    for entry in plain_environment(&os::libc_state::environment(), asked) {
        let (name, value) = words::split_once(&entry, b'=');
        let value = value.unwrap_or_default();
        if is_suspect(name, value) || (asked.iter().any(|it| it == name) && !is_plain(name, value)) {
            return Some(format!("the variable {}", shown(name)));
        }
    }
    if has_form_of_secret(words::of(&plan.directory)) || has_form_of_secret(plan.spec.program()) {
        return Some("the name of its directory or its program".into());
    }
    let rehearsal = plan.rehearsal()?;
    let has_secret = |arguments: Vec<Word>| {
        let values = arguments.iter().skip(1).map(Some).chain([None]);
        arguments.iter().zip(values).any(|(word, next)| {
            let (name, attached) = words::split_once(word, b'=');
            let value = attached
                .or(next.map(Vec::as_slice).filter(|next| name.starts_with(b"-") && !next.starts_with(b"-")));
            has_form_of_secret(word) || value.is_some_and(|value| is_suspect(name, value))
        })
    };
    // An image has the whole recipe, even the samples that were left out.
    let mut samples = rehearsal
        .recipe
        .description
        .samples
        .iter()
        .map(|sample| rehearsal.arguments(sample, &rehearsal.scratch));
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
            "CACHE=/tmp/0a1b2c3d4e5f60718293a4b5c6d7e8f9/tmp.Ab3dE6gH9j",
            "MAIN=org.tool.cli.Main",
            "LANG=en_GB.UTF-8",
        ];
        let withheld =
            ["A=hunter2", "PIN=1234", "B=/kJ3x9/Qa", "C=eyJhb.eyJzd.SflKx", "URL=https://me:pw@host", "odd"];
        let paths = [
            "DB_PASSWORD=/tmp/a",
            "LC_API_TOKEN=a",
            "_JAVA_SECRET=a",
            "D=/tmp/ghp_abcdefghijklmnop",
            "E=/tmp/a?token=b",
        ];
        let all: Vec<Word> =
            kept.iter().chain(&withheld).chain(&paths).map(|entry| Word::from(*entry)).collect();
        assert_eq!(plain_environment(&all, &[]), kept.map(Word::from));
    }

    #[test]
    fn a_reason_loses_its_quotations_and_secrets() {
        let shown = |reason| redacted(reason, &["A_TOKEN=hunter2".into()], &["-Dpassword=/tmp/x".into()]);
        assert_eq!(shown("it failed: a.BadException: its text"), "it failed: a.BadException");
        assert_eq!(shown("it differs in its output: \"a\" in place of \"b\""), "it differs in its output");
        assert_eq!(shown("hunter2.jar, /tmp/x and https://a:b@c/ changed"), "....jar, ... and ... changed");
        assert_eq!(shown("-javaagent: \"a.jar\" is unknown"), "-javaagent: \"a.jar\" is unknown");
    }

    #[test]
    fn secrets_are_known_by_their_form() {
        for text in [
            "echo https://me:pw@host/",
            "jdbc:h2:a;PASSWORD=b",
            "a --token b",
            "Bearer a",
            "/a/x7Kq2mP9vL4wZ8rT",
        ] {
            assert!(has_form_of_secret(text.as_bytes()), "{text}");
        }
        for text in
            ["kill -9 %p", "/keys/a=b", "useKey=true", "a.Sha256WithRsa2048Provider", "java.base/sun.nio=ALL"]
        {
            assert!(!has_form_of_secret(text.as_bytes()), "{text}");
        }
    }
}
