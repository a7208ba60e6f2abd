//! What a real run of a build tool teaches: a project, and a command that is safe to rehearse in a copy of it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use os::words::Word;
use serde::{Deserialize, Serialize};

use super::DIRECTORY_MARK;
use super::format::{LearningRules, Sample};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Goal {
    /// An index into the recipe's goals.
    Phase(usize),
    /// One goal of a plug-in, as the user has named it.
    Named(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lesson {
    /// The topmost directory of the project.
    pub project: PathBuf,
    goal: Goal,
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
    /// One for the run's last phase, and one for each goal that it names. There is none outside a project.
    pub fn all_of(rules: &LearningRules, arguments: &[Word], directory: &Path) -> Vec<Self> {
        Self::parse(rules, arguments, directory).unwrap_or_default()
    }

    fn parse(rules: &LearningRules, arguments: &[Word], directory: &Path) -> Option<Vec<Self>> {
        let (mut start, mut phase, mut named) = (directory.to_owned(), None, Vec::new());
        let (mut kept, mut switches) = (Vec::new(), BTreeMap::new());
        let index_of = |goal: Option<&String>| rules.goals.iter().position(|known| Some(known) == goal);
        let mut words = arguments.iter().map(|word| str::from_utf8(word).unwrap_or_default());
        while let Some(word) = words.next() {
            let is_in = |list: &[String]| list.iter().any(|known| known == word);
            if let Some((_, file)) = value_of(&rules.project_options, word, &mut words) {
                start = directory.join(file).canonicalize().ok()?;
            } else if let Some((name, path)) = value_of(&rules.path_options, word, &mut words) {
                kept.extend(join(name, directory.join(path).to_str()?));
            } else if let Some((name, value)) = value_of(&rules.value_options, word, &mut words) {
                kept.extend(join(name, value));
            } else if value_of(&rules.dropped_options, word, &mut words).is_some() || is_in(&rules.arguments)
            {
                continue;
            } else if is_in(&rules.words) || has_attached_value(rules, word) {
                kept.push(word.into());
            } else if is_in(&rules.switches) || is_switch(rules, word) {
                switches.insert(word.to_owned(), index_of(rules.switch_goals.get(word)));
            } else if is_in(&rules.outside_goals) {
                phase = rules.goals.len().checked_sub(1);
            } else if is_harmless_goal(rules, word) {
                named.push(Goal::Named(word.into()));
            } else {
                phase = phase.max(index_of(rules.building_goals.get(word).or(Some(&word.into()))));
            }
        }
        let folders = start.ancestors().skip(start.is_file().into());
        let project = folders.take_while(|folder| folder.join(&rules.project_file).is_file()).last()?;
        let is_plain = |word: &String| !word.contains(DIRECTORY_MARK);
        let is_storable = project.to_str().is_some() && kept.iter().chain(switches.keys()).all(is_plain);
        let lesson = |goal| Self {
            project: project.into(),
            goal,
            switches: switches.clone(),
            arguments: kept.clone(),
        };
        is_storable.then(|| phase.map(Goal::Phase).into_iter().chain(named).map(lesson).collect())
    }

    /// The arguments that have taught it, with dots for each value that it does not keep, since that may be secret.
    pub fn as_typed(&self, rules: &LearningRules, arguments: &[Word]) -> String {
        let mut previous = "";
        let shown = |word| {
            let word = str::from_utf8(word).unwrap_or("...");
            let is_in = |list: &[String], word: &str| list.iter().any(|known| known == word);
            let is_value = is_in(&rules.dropped_options, std::mem::replace(&mut previous, word));
            let is_kept = is_in(&self.arguments, word) || self.switches.contains_key(word);
            let is_goal = [&rules.goals, &rules.outside_goals].iter().any(|goals| is_in(goals, word))
                || (word.contains(rules.plug_in_separator.as_deref().unwrap_or(" "))
                    && !word.contains(['/', '=']));
            let is_option = word.starts_with("--") || word.len() <= "-T1C".len();
            match word.split_once('=') {
                _ if is_value => "...".into(),
                _ if is_kept => word.into(),
                Some((name, _)) if name.starts_with('-') => format!("{name}=..."),
                None if is_option || (is_goal && !word.starts_with('-')) => word.into(),
                _ => "...".into(),
            }
        };
        arguments.iter().map(Vec::as_slice).map(shown).collect::<Vec<String>>().join(" ")
    }

    fn phase(&self) -> Option<usize> {
        if let Goal::Phase(index) = self.goal { Some(index) } else { None }
    }

    /// Such a goal works on the results of an earlier build, and may be one that would run them.
    pub fn names_goal(&self) -> bool {
        self.phase().is_none()
    }

    /// Whether rehearsing this one runs all the code that `other` would.
    pub fn covers(&self, other: &Self) -> bool {
        let has_goal =
            self.phase().zip(other.phase()).map_or(self.goal == other.goal, |(own, its)| own >= its);
        let loses_nothing = |(switch, goal): (&String, &Option<usize>)| {
            other.switches.contains_key(switch)
                || goal.zip(other.phase()).is_some_and(|(goal, its)| goal > its)
        };
        self.project == other.project && has_goal && self.switches.iter().all(loses_nothing)
    }

    /// One lesson that covers both, and runs nothing that neither of them has. It halves their rehearsal and check.
    pub fn join(&self, other: &Self) -> Option<Self> {
        let (earlier, later) = if self.phase()? < other.phase()? { (self, other) } else { (other, self) };
        let mut joined = later.clone();
        joined.switches.retain(|switch, goal| {
            goal.is_none() || *goal > earlier.phase() || earlier.switches.contains_key(switch)
        });
        joined.covers(earlier).then_some(joined)
    }

    /// `None` if the recipe no longer has its goal.
    pub fn sample(&self, rules: &LearningRules, is_offline: bool) -> Option<Sample> {
        let goal = match &self.goal {
            Goal::Phase(index) => rules.goals.get(*index)?,
            Goal::Named(name) => name,
        };
        let added = rules.arguments.iter().chain(rules.offline_arguments.iter().filter(|_| is_offline));
        let arguments = self.arguments.iter().chain(self.switches.keys()).chain(added).chain([goal]);
        Some(Sample {
            arguments: arguments.cloned().collect(),
            properties: rules.properties.clone(),
            ..Sample::default()
        })
    }
}

/// As in `checkstyle:check`, `group:artifact:1.0:goal` or `compiler:compile@execution`.
fn is_harmless_goal(rules: &LearningRules, word: &str) -> bool {
    let is_name = |part: &str| {
        part.starts_with(|sign: char| sign.is_ascii_alphanumeric())
            && part.chars().all(|sign| sign.is_ascii_alphanumeric() || "._-@".contains(sign))
    };
    let Some(separator) = rules.plug_in_separator.as_deref() else { return false };
    let goal = word.rsplit_once(separator).and_then(|(_, last)| last.split('@').next());
    word.split(separator).all(is_name)
        && goal.is_some_and(|goal| rules.unrehearsed_goals.iter().all(|it| it != goal))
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
        lessons(command).into_iter().next()
    }

    fn lessons(command: &str) -> Vec<(Lesson, String)> {
        let maven = library::bundled().find(|entry| entry.name == "maven").unwrap().recipe.unwrap();
        let rules = LearningRules { arguments: Vec::new(), ..maven.description.learn.unwrap() };
        let project =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../../recipes/maven/files").canonicalize().unwrap();
        let arguments: Vec<Word> = command.split(' ').map(Word::from).collect();
        let describe = |lesson: Lesson| {
            assert_eq!(lesson.project, project);
            let text = lesson.sample(&rules, false).unwrap().arguments.join(" ");
            (lesson, text.replace(project.to_str().unwrap(), ""))
        };
        Lesson::all_of(&rules, &arguments, &project.join("core")).into_iter().map(describe).collect()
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
            ("-o -T 4 compile", Some("-o compile")),
            ("spring-boot:run -Dspring-boot.run.arguments=a:b", Some("test-compile")),
            ("compile exec:java", Some("compile")),
            ("exec:java@start", None),
            ("-rf group:module --encrypt-password pass:word", None),
            ("release:perform", None),
            ("-f / compile", None),
        ] {
            assert_eq!(lesson(command).map(|(_, text)| text).as_deref(), rehearsed, "{command}");
        }
    }

    #[test]
    fn a_command_is_shown_as_typed_without_the_values_that_are_not_kept() {
        let maven = library::bundled().find(|entry| entry.name == "maven").unwrap().recipe.unwrap();
        let command =
            "-q clean install -T 4 -Pa -DskipTests -Dlogin=abc -D pin=12 -ep a:b -epsecret spotless:apply";
        let arguments: Vec<Word> = command.split(' ').map(Word::from).collect();
        assert_eq!(
            lesson(command).unwrap().0.as_typed(&maven.description.learn.unwrap(), &arguments),
            "-q clean install -T 4 -Pa -DskipTests -Dlogin=... -D ... -ep ... ... spotless:apply"
        );
    }

    #[test]
    fn each_goal_that_is_named_is_a_lesson_of_its_own() {
        let taught = lessons("-Pa spotless:apply test org.example:tool:1.0:go@first");
        let texts: Vec<_> = taught.iter().map(|(_, text)| text).collect();
        assert_eq!(texts, ["-Pa test", "-Pa spotless:apply", "-Pa org.example:tool:1.0:go@first"]);
        for (index, (one, _)) in taught.iter().enumerate() {
            assert!(taught.iter().enumerate().all(|(at, (other, _))| one.covers(other) == (at == index)));
        }
    }

    #[test]
    fn a_later_goal_with_no_more_switches_covers_another() {
        let covers = |first, second| lesson(first).unwrap().0.covers(&lesson(second).unwrap().0);
        assert!(covers("install", "test -DskipTests") && covers("test", "test"));
        assert!(covers("test", "-o test") && !covers("-o test", "test"));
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
