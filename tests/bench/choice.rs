//! What a benchmark's command line asks for: `[NAME]... [JDK VERSION]... [--rounds=N]`.

use harness::{Jdk, all_jdks};

pub struct Choice {
    names: Vec<String>,
    versions: Vec<u32>,
    pub rounds: usize,
}

impl Choice {
    /// Ends the process if a name is not among the `known` ones.
    pub fn from_arguments(known: &[&str]) -> Self {
        let mut choice = Self { names: Vec::new(), versions: Vec::new(), rounds: 3 };
        for word in std::env::args().skip(1) {
            if let Some(rounds) = word.strip_prefix("--rounds=") {
                choice.rounds = rounds.parse().ok().filter(|&it| it > 0).expect("--rounds takes 1 or more");
            } else if let Ok(version) = word.parse() {
                choice.versions.push(version);
            } else if known.contains(&word.as_str()) {
                choice.names.push(word);
            } else if !word.starts_with('-') {
                eprintln!("There is no benchmark called {word}. Choose from: {}", known.join(" "));
                std::process::exit(1);
            }
        }
        if choice.versions.is_empty() {
            choice.versions = vec![17, 25];
        }
        choice
    }

    pub fn jdks(&self) -> impl Iterator<Item = &'static Jdk> {
        self.versions.iter().map(|&version| {
            let jdk = all_jdks().iter().find(|jdk| jdk.version == version);
            jdk.unwrap_or_else(|| panic!("there is no JDK {version}; add one to LAUNCHER_TEST_JDKS"))
        })
    }

    pub fn is_named(&self, word: &str) -> bool {
        self.names.iter().any(|name| name == word)
    }

    pub fn includes(&self, part: &str, name: &str) -> bool {
        self.names.is_empty() || self.is_named(part) || self.is_named(name)
    }

    /// Those of `group` that are named, or all of them if none is.
    pub fn among<'a>(&self, group: &[&'a str]) -> Vec<&'a str> {
        let named: Vec<_> = group.iter().copied().filter(|name| self.is_named(name)).collect();
        if named.is_empty() { group.to_vec() } else { named }
    }
}
