//! The agents that can start in a worker, as `recipes/agents.toml` describes them.

use std::sync::LazyLock;

use bstr::ByteSlice;
use serde::Deserialize;

/// In each text but the name, one `*` stands for anything.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KnownAgent {
    pub name: String,
    premain_class: String,
    /// The class with which it changes others.
    transformer: Option<String>,
    /// Those that may differ between the runs of one zygote.
    #[serde(default)]
    options: Vec<String>,
    /// Present if it changes classes as they load. The result must depend on nothing but the class and these options.
    pub rewriting: Option<Rewriting>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rewriting {
    options: Vec<String>,
    /// The option with which it only rewrites, and writes no file.
    pub without_effects: String,
}

#[derive(Deserialize)]
struct File {
    agent: Vec<KnownAgent>,
}

fn parse() -> Result<File, toml::de::Error> {
    toml::from_str(include_str!("../../../../recipes/agents.toml"))
}

static ALL: LazyLock<Vec<KnownAgent>> = LazyLock::new(|| parse().map(|file| file.agent).unwrap_or_default());

fn matches(pattern: &str, text: &[u8]) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => text.strip_prefix(start.as_bytes()).is_some_and(|rest| rest.ends_with_str(end)),
        None => text == pattern.as_bytes(),
    }
}

pub fn find(premain_class: &[u8]) -> Option<&'static KnownAgent> {
    ALL.iter().find(|agent| matches(&agent.premain_class, premain_class))
}

/// Whether the class with this internal name is known to leave the classes that a template has loaded as they are.
pub fn has_transformer(class: &[u8]) -> bool {
    let class = class.replace("/", ".");
    ALL.iter().flat_map(|agent| &agent.transformer).any(|pattern| matches(pattern, &class))
}

impl KnownAgent {
    pub fn allows(&self, option: &[u8]) -> bool {
        self.options.iter().any(|pattern| matches(pattern, option)) || self.rewrites_by(option)
    }

    pub fn rewrites_by(&self, option: &[u8]) -> bool {
        self.rewriting.iter().flat_map(|it| &it.options).any(|pattern| matches(pattern, option))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bundled_file_is_valid_and_patterns_match_whole_names() {
        assert!(!parse().unwrap().agent.is_empty());
        assert!(matches("a.in_*.Main", b"a.in_12.Main") && matches("out=file", b"out=file"));
        assert!(
            !matches("a.*.a", b"a.a") && !matches("a.in_*.Main", b"a.in_1.Main2") && !matches("a", b"ab")
        );
    }
}
