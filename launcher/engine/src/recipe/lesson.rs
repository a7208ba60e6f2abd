//! What a real run of a build tool teaches: a project, and a command that is safe to rehearse in a copy of it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use os::words::Word;
use serde::{Deserialize, Serialize};

use super::DIRECTORY_MARK;
use super::format::{LearningRules, Sample};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lesson {
    /// The topmost directory of the project.
    pub project: PathBuf,
    /// An index into the recipe's goals.
    goal: usize,
    /// They mostly turn a part of the build off. Each has the index of its goal, if it is known to concern only one.
    switches: BTreeMap<String, Option<usize>>,
    arguments: Vec<String>,
}

/// The value of one of `options`, as in `-o value` or `-o=value`.
fn value_of<'a>(
    options: &'a [String],
    word: &'a str,
    rest: &mut impl Iterator<Item = &'a str>,
) -> Option<(&'a str, &'a str)> {
    let (name, attached) = word.split_once('=').map_or((word, None), |(name, value)| (name, Some(value)));
    options.iter().any(|option| option == name).then(|| Some((name, attached.or_else(|| rest.next())?)))?
}

/// Options of one letter take their value as the next word, and longer ones after an equals sign.
fn join(name: &str, value: &str) -> Vec<String> {
    if name.len() <= "-gs".len() { vec![name.into(), value.into()] } else { vec![format!("{name}={value}")] }
}

impl Lesson {
    /// `None` if the run has no goal that can be rehearsed, or is not in a project.
    pub fn of(rules: &LearningRules, arguments: &[Word], directory: &Path) -> Option<Self> {
        let (mut start, mut goal) = (directory.to_owned(), None);
        let (mut kept, mut switches) = (Vec::new(), BTreeMap::new());
        let mut words = arguments.iter().map(|word| str::from_utf8(word).unwrap_or_default());
        while let Some(word) = words.next() {
            let is_in = |list: &[String]| list.iter().any(|known| known == word);
            if let Some((_, file)) = value_of(&rules.project_options, word, &mut words) {
                start = directory.join(file).canonicalize().ok()?;
            } else if let Some((name, path)) = value_of(&rules.path_options, word, &mut words) {
                kept.extend(join(name, directory.join(path).to_str()?));
            } else if let Some((name, value)) = value_of(&rules.value_options, word, &mut words) {
                kept.extend(join(name, value));
            } else if is_in(&rules.words) || has_attached_value(rules, word) {
                kept.push(word.into());
            } else if is_switch(rules, word) && !is_in(&rules.arguments) {
                let own_goal = rules.switch_goals.get(word);
                switches
                    .insert(word.to_owned(), rules.goals.iter().position(|known| Some(known) == own_goal));
            } else if is_in(&rules.outside_goals) {
                goal = rules.goals.len().checked_sub(1);
            } else {
                goal = goal.max(rules.goals.iter().position(|known| known == word));
            }
        }
        let folders = start.ancestors().skip(start.is_file().into());
        let project = folders.take_while(|folder| folder.join(&rules.project_file).is_file()).last()?;
        let is_plain = |word: &String| !word.contains(DIRECTORY_MARK);
        let is_storable = project.to_str().is_some() && kept.iter().chain(switches.keys()).all(is_plain);
        is_storable.then_some(Self { project: project.into(), goal: goal?, switches, arguments: kept })
    }

    /// Whether rehearsing this one runs all the code that `other` would.
    pub fn covers(&self, other: &Self) -> bool {
        let loses_nothing = |(switch, goal): (&String, &Option<usize>)| {
            other.switches.contains_key(switch) || *goal > Some(other.goal)
        };
        self.project == other.project && self.goal >= other.goal && self.switches.iter().all(loses_nothing)
    }

    /// One lesson that covers both, and runs nothing that neither of them has. It halves their rehearsal and check.
    pub fn join(&self, other: &Self) -> Option<Self> {
        let (earlier, later) = if self.goal < other.goal { (self, other) } else { (other, self) };
        let mut joined = later.clone();
        joined.switches.retain(|switch, goal| {
            goal.is_none_or(|goal| goal > earlier.goal) || earlier.switches.contains_key(switch)
        });
        joined.covers(earlier).then_some(joined)
    }

    /// `None` if the recipe no longer has its goal.
    pub fn sample(&self, rules: &LearningRules) -> Option<Sample> {
        let goal = rules.goals.get(self.goal)?;
        let arguments =
            self.arguments.iter().chain(self.switches.keys()).chain(&rules.arguments).chain([goal]);
        Some(Sample {
            arguments: arguments.cloned().collect(),
            properties: rules.properties.clone(),
            ..Sample::default()
        })
    }
}

/// As in `-Prelease`.
fn has_attached_value(rules: &LearningRules, word: &str) -> bool {
    rules.value_options.iter().any(|option| option.len() == "-P".len() && word.starts_with(option))
}

fn is_switch(rules: &LearningRules, word: &str) -> bool {
    let Some(rest) = rules.switch_prefix.as_ref().and_then(|prefix| word.strip_prefix(prefix)) else {
        return false;
    };
    !rest.is_empty() && rest.split_once('=').is_none_or(|(_, value)| matches!(value, "true" | "false"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recipe::library;

    fn lesson(command: &str) -> Option<(Lesson, String)> {
        let maven = library::bundled().find(|entry| entry.name == "maven").unwrap().recipe.unwrap();
        let rules = LearningRules { arguments: Vec::new(), ..maven.description.learn.unwrap() };
        let project =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../../recipes/maven/files").canonicalize().unwrap();
        let arguments: Vec<Word> = command.split(' ').map(Word::from).collect();
        let lesson = Lesson::of(&rules, &arguments, &project.join("core"))?;
        assert_eq!(lesson.project, project);
        let text = lesson.sample(&rules)?.arguments.join(" ").replace(project.to_str()?, "");
        Some((lesson, text))
    }

    #[test]
    fn only_what_is_known_to_be_harmless_is_rehearsed() {
        for (command, rehearsed) in [
            ("clean install -DskipTests", Some("clean -DskipTests verify")),
            ("-q deploy sonar:sonar -Dsonar.token=abc -D password=compile", Some("verify")),
            ("test compile -Pa -P b -Dx=false", Some("-Pa -P b -Dx=false test")),
            (
                "-s own.xml -Dmaven.repo.local=/r -f ../app package",
                Some("-s /core/own.xml -Dmaven.repo.local=/r package"),
            ),
            ("release:perform", None),
            ("-f / compile", None),
        ] {
            assert_eq!(lesson(command).map(|(_, text)| text).as_deref(), rehearsed, "{command}");
        }
    }

    #[test]
    fn a_later_goal_with_no_more_switches_covers_another() {
        let covers = |first, second| lesson(first).unwrap().0.covers(&lesson(second).unwrap().0);
        assert!(covers("install", "test -DskipTests") && covers("test", "test"));
        assert!(!covers("install -DskipTests", "test") && !covers("compile", "test"));
        assert!(covers("install -DskipTests", "compile") && !covers("install -Dother.skip", "compile"));
    }

    #[test]
    fn joining_two_lessons_turns_on_nothing_that_neither_has_run() {
        let join = |first, second| lesson(first).unwrap().0.join(&lesson(second).unwrap().0);
        let plain = |command| Some(lesson(command).unwrap().0);
        assert_eq!(join("clean install -DskipTests", "test"), plain("clean verify"));
        assert_eq!(join("compile", "install -DskipTests"), plain("verify -DskipTests"));
        assert_eq!(join("test", "install -Dupload.skip"), None);
    }
}
