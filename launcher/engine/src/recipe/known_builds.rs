//! The build tools whose JVMs are forked, as `recipes/builds.toml` names them.

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KnownBuild {
    main_classes: Vec<String>,
    /// Whether it stays for later builds, and so is not forked itself.
    #[serde(default)]
    pub is_daemon: bool,
}

#[derive(Deserialize)]
struct File {
    program: Vec<KnownBuild>,
}

fn parse() -> Result<File, toml::de::Error> {
    toml::from_str(include_str!("../../../../recipes/builds.toml"))
}

pub fn find(main_class: &str) -> Option<KnownBuild> {
    parse().ok()?.program.into_iter().find(|build| build.main_classes.iter().any(|it| it == main_class))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_bundled_file_is_valid() {
        assert!(!super::parse().unwrap().program.is_empty());
    }
}
