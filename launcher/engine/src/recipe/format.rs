//! The format of `recipe.toml`. Users store these files, so every later release must read version 1.

use std::collections::BTreeMap;
use std::path::{Component, Path};

use anyhow::{Context, Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use os::words::Word;
use serde::{Deserialize, Serialize};

pub const VERSION: u32 = 1;
pub const FILE_NAME: &str = "recipe.toml";
pub const LARGEST_FILE: u64 = 4 << 20;
pub const MOST_SAMPLES: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Description {
    pub format: u32,
    pub main_classes: Vec<String>,
    /// What a run's arguments must start with. `*` stands for any word.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub wrapper_arguments: Vec<String>,
    pub inner: Option<Inner>,
    /// The most rounds. Each runs every sample that is not held out.
    pub rounds: Option<u32>,
    /// This and the next two name static fields to put back after each run. They have no effect, since all are.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub clear: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub restore: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub relocate: Vec<String>,
    /// Options without a value that only a program's first run applies. Samples get a real run's in place of
    /// their own, and a run that has other ones is exact.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fixed_options: Vec<String>,
    /// Beginnings of arguments that a warm template could get wrong. A run that has one is exact.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub exact_arguments: Vec<String>,
    /// Beginnings of the names of methods that may read a variable or a property only once.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub harmless: Vec<String>,
    /// The classes of the loaders that get twins.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub plain_loaders: Vec<String>,
    /// Parts of the file names of the native libraries that samples may load, since those keep no state.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub native_libraries: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tolerate: Vec<Tolerance>,
    /// The check skips lines of output that contain one of these, such as a line with the time taken.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub variable_lines: Vec<String>,
    /// Whether a JVM that the program starts with its own JDK's `java` is forked too.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub forks_java: bool,
    pub learn: Option<LearningRules>,
    #[serde(rename = "sample")]
    pub samples: Vec<Sample>,
}

/// How a build tool's real runs become samples. Any argument that is not named here is left out of them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LearningRules {
    /// What users type to run the tool.
    pub command: Option<String>,
    /// The file in a jar that makes it one of the tool's plug-ins.
    pub plug_in_file: Option<String>,
    /// The file that makes a directory a project, or a part of one.
    pub project_file: String,
    /// Options that name the project's file or directory.
    pub project_options: Vec<String>,
    /// Folders beside a project file that hold the results of earlier builds.
    pub outputs: Vec<String>,
    /// Endings of the paths of the folders that hold the program's classes. No other class of a project can run.
    pub program_outputs: Vec<String>,
    /// Files of a project that no rehearsal sees.
    pub private_files: Vec<String>,
    /// Endings of the names of files that are published, and so are not searched for secrets.
    pub public_files: Vec<String>,
    /// In order. Each includes the work of those before it.
    pub goals: Vec<String>,
    /// Goals that reach outside the project. They teach the last of `goals`.
    pub outside_goals: Vec<String>,
    /// A word that has this in it names one goal of a plug-in.
    pub plug_in_separator: Option<String>,
    /// Such goals that run the user's program or publish it, by their last parts. They teach nothing.
    pub unrehearsed_goals: Vec<String>,
    /// Those of them that build the project first, each with the one of `goals` that it teaches.
    pub building_goals: BTreeMap<String, String>,
    /// Words that are kept.
    pub words: Vec<String>,
    /// Options that are kept with their values.
    pub value_options: Vec<String>,
    /// The same for options whose value is a path, which is made absolute.
    pub path_options: Vec<String>,
    /// Options that are left out with their value, which could be taken for a goal.
    pub dropped_options: Vec<String>,
    /// Words that are kept, and that only turn a part of the build off.
    pub switches: Vec<String>,
    /// An argument that starts with this is such a switch if it has no value, or `true` or `false`.
    pub switch_prefix: Option<String>,
    /// Switches that only turn off a part of one goal, each with that goal.
    pub switch_goals: BTreeMap<String, String>,
    /// What each sample gets in addition.
    pub arguments: Vec<String>,
    pub properties: BTreeMap<String, String>,
    /// What a sample gets as well if it fails for lack of the network.
    pub offline_arguments: Vec<String>,
}

/// For a main class that only loads another: which of the wrapper's arguments name that one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(deny_unknown_fields)]
pub struct Inner {
    pub class_path: usize,
    pub main_class: usize,
}

/// A sign of trouble that the recipe's author has found to be harmless.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tolerance {
    /// This and the next have no effect, since no run leaves its paths or its arguments behind.
    Paths,
    Arguments,
    /// The program tried to change something outside its scratch directory, which failed.
    Writes,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sample {
    pub arguments: Vec<String>,
    /// The recipe's folder that is copied to the working directory, if not `files`.
    pub files: Option<String>,
    /// A file in the working directory.
    pub stdin: Option<String>,
    /// What a new JVM must exit with.
    pub status: i32,
    /// Whether only the check runs it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub held_out: bool,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub properties: BTreeMap<String, String>,
    /// Present if it was learned from a real run.
    #[serde(skip)]
    pub learned: Option<LearnedFrom>,
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct LearnedFrom {
    /// That of its record in the cache.
    pub id: u64,
    /// The scratch directory that has what the sample reads of its project.
    pub files: Word,
    /// Whether all of the project's classes are [hollowed](super::hollowing), and not only its tests.
    pub runs_no_class: bool,
}

impl Sample {
    pub fn folder(&self) -> &str {
        self.files.as_deref().unwrap_or("files")
    }
}

impl Description {
    pub fn parse(text: &str) -> Result<Self> {
        // The version is read first, because a newer format may have any other keys.
        let table: toml::Table = text.parse()?;
        let version = table
            .get("format")
            .and_then(toml::Value::as_integer)
            .context("it does not state its format; it needs the line `format = 1`")?;
        ensure!(
            version <= VERSION.into(),
            "its format is {version}, and this launcher reads only {VERSION}; upgrade it"
        );
        let description: Self = toml::from_str(text)?;
        description.check()?;
        Ok(description)
    }

    fn check(&self) -> Result<()> {
        ensure!(self.format == VERSION, "there is no format {}", self.format);
        ensure!(!self.main_classes.is_empty(), "it names no main class");
        ensure!(self.samples.iter().any(|sample| !sample.held_out), "it has no sample to rehearse");
        ensure!(self.samples.len() <= MOST_SAMPLES, "it has more than {MOST_SAMPLES} samples");
        let is_wrappers =
            |inner: Inner| inner.class_path.max(inner.main_class) < self.wrapper_arguments.len();
        ensure!(self.inner.is_none_or(is_wrappers), "`inner` must refer to `wrapper_arguments`");
        let can_learn = |learn: &LearningRules| !learn.project_file.is_empty() && !learn.goals.is_empty();
        ensure!(self.learn.as_ref().is_none_or(can_learn), "`learn` needs a `project_file` and `goals`");
        for path in self.samples.iter().flat_map(|sample| sample.files.iter().chain(&sample.stdin)) {
            let stays_inside = Path::new(path).components().all(|part| matches!(part, Component::Normal(_)));
            ensure!(stays_inside && !path.is_empty(), "{path:?} is not a path inside the recipe");
        }
        let texts = self.samples.iter().flat_map(|sample| {
            sample.arguments.iter().chain(sample.properties.keys()).chain(sample.properties.values())
        });
        ensure!(texts.into_iter().all(|text| !text.contains('\0')), "a sample contains a NUL character");
        Ok(())
    }

    /// Takes on what the bundled recipe knows of the same program, unless this one says otherwise. Training a tool
    /// does not stop it from learning, and an older release has not stored the other keys.
    pub fn inherit(&mut self, bundled: &Self) {
        self.learn = self.learn.take().or_else(|| bundled.learn.clone());
        for (own, known) in [
            (&mut self.plain_loaders, &bundled.plain_loaders),
            (&mut self.native_libraries, &bundled.native_libraries),
        ] {
            if own.is_empty() {
                own.clone_from(known);
            }
        }
    }

    pub fn tolerates(&self, sign: Tolerance) -> bool {
        self.tolerate.contains(&sign)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = r#"
        format = 1
        main_classes = ["a.Main"]
        wrapper_arguments = ["-cp", "*", "*"]
        inner = { class_path = 1, main_class = 2 }
        rounds = 9
        clear = ["a.Main.cache"]
        restore = ["a.Main.counter"]
        relocate = ["a.Main.base"]
        fixed_options = ["--quiet"]
        exact_arguments = ["--debug"]
        harmless = ["a.Log."]
        plain_loaders = ["a.Loader"]
        native_libraries = ["libcolor"]
        tolerate = ["paths", "arguments", "writes"]
        variable_lines = ["Total time"]
        [[sample]]
        arguments = ["{dir}/in", "\"\n"]
        files = "one"
        stdin = "in"
        status = 2
        properties = { "a.b" = "{dir}" }
        [[sample]]
        held_out = true
    "#;

    #[test]
    fn every_key_of_version_1_is_read_and_survives_rewriting() {
        let description = Description::parse(VERSION_1).unwrap();
        assert_eq!((description.rounds, description.samples[0].status), (Some(9), 2));
        assert_eq!(Description::parse(&toml::to_string(&description).unwrap()).unwrap(), description);
    }

    #[test]
    fn mistakes_are_named() {
        for (from, to, message) in [
            ("format = 1", "format = 2\nnew_key = 1", "its format is 2"),
            ("format = 1", "", "does not state its format"),
            ("rounds", "ruonds", "unknown field `ruonds`"),
            ("\"one\"", "\"../one\"", "not a path inside"),
            ("main_class = 2", "main_class = 3", "`inner` must refer"),
        ] {
            let error = Description::parse(&VERSION_1.replace(from, to)).unwrap_err().to_string();
            assert!(error.contains(message), "{error}");
        }
    }
}
