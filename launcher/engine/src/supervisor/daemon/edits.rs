//! Works out which parts of a program change, so that the next template leaves them to its workers.

use std::collections::{BTreeSet, HashMap, HashSet};

use jvm::jar;
use os::words::Word;

use crate::class_path::contents::{Contents, class_in};
use crate::class_path::left_out::{self, few_of};
use crate::class_path::loaded::{ChangedJar, LoadedAhead};
use crate::spec::Plan;

/// A program that generates classes without end must not fill the supervisor's memory.
const MOST_DEFINITIONS: usize = 100_000;

#[derive(Default)]
pub struct Edits {
    /// The jars that have outdated a template.
    changed_jars: HashSet<Word>,
    /// The definitions that have been compared with the class path.
    compared: HashSet<(Word, u32)>,
}

impl Edits {
    /// The parts to leave out, now that `jar` has outdated a template with these `classes`.
    pub fn on_change(&mut self, jar: &ChangedJar, classes: &[&[u8]], main_class: &[u8]) -> Vec<Word> {
        let is_edit = jar.has_main_class && (1..=few_of(classes.len())).contains(&jar.changed.len());
        // Anything else is taken for an upgrade, until it happens again.
        if self.changed_jars.insert(jar.path.clone()) && !is_edit {
            return Vec::new();
        }
        let half = classes.len() / 2;
        let parts: BTreeSet<_> = if jar.loaded.len() <= half || jar.changed.is_empty() {
            jar.loaded.iter().chain(&jar.changed).map(|class| left_out::package(class)).collect()
        } else {
            // The jar holds the dependencies too.
            let around = |class: &Word| {
                let with_main =
                    left_out::parts_around(class).filter(|it| left_out::covers(it, main_class)).last();
                let with_main = with_main.filter(|part| left_out::count(part, classes) <= half);
                let small = || left_out::small_part_around(class, classes);
                with_main.or_else(small).unwrap_or_else(|| left_out::package(class))
            };
            let one_of_each: HashMap<_, _> =
                jar.changed.iter().map(|it| (left_out::package(it), it)).collect();
            one_of_each.into_values().map(around).collect()
        };
        parts.into_iter().collect()
    }

    /// The classes that a run has defined by itself, or loaded from a file that hid a jar's, although a jar has them.
    /// `inherited` is what the run's own template had loaded, if that is still known.
    pub fn contested(
        &mut self,
        plan: &Plan,
        mut definitions: Vec<(Word, u32)>,
        inherited: Option<&LoadedAhead>,
    ) -> Vec<Word> {
        if self.compared.len() > MOST_DEFINITIONS {
            self.compared.clear();
        }
        // The loader itself never defines a class that it has.
        let repeated = definitions.extract_if(.., |(class, _)| inherited.is_some_and(|it| it.has(class)));
        let mut contested: Vec<_> = repeated.map(|(class, _)| class).collect();
        definitions.retain(|definition| self.compared.insert(definition.clone()));
        if definitions.is_empty() {
            return contested;
        }
        let defined: HashMap<Word, u32> = definitions.into_iter().collect();
        let mut is_from_jar: HashMap<&Word, bool> = HashMap::new();
        for entry in jar::follow_manifests(plan.class_path.stable_in(&plan.directory), |_| {}) {
            let contents = entry.is_file().then(|| Contents::of(&entry, &BTreeSet::new()).ok()).flatten();
            for (file, crc) in contents.unwrap_or_default().files {
                if let Some((class, defined)) = class_in(&file).and_then(|class| defined.get_key_value(class))
                {
                    *is_from_jar.entry(class).or_default() |= crc == *defined;
                }
            }
        }
        contested.extend(is_from_jar.into_iter().filter(|(_, is)| !is).map(|(class, _)| class.clone()));
        contested
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(prefix: &str, count: usize) -> Vec<Word> {
        (0..count).map(|number| format!("{prefix}/C{number}").into()).collect()
    }

    /// What each change in turn leaves out, in a template with 100 classes of the project and 900 of a library.
    fn parts_after(changes: &[(&str, Vec<Word>, Vec<Word>)]) -> Vec<String> {
        let all = [names("com/shop/web", 50), names("com/shop/db", 50), names("org/lib/core", 900)].concat();
        let (classes, mut edits) = (all.iter().map(Vec::as_slice).collect::<Vec<_>>(), Edits::default());
        let parts = changes.iter().map(|(path, loaded, changed)| {
            let (loaded, changed) = (loaded.clone(), changed.clone());
            let jar = ChangedJar { path: (*path).into(), has_main_class: *path == "app", loaded, changed };
            String::from_utf8(edits.on_change(&jar, &classes, b"com/shop/Main").join(&b' ')).unwrap()
        });
        parts.collect()
    }

    #[test]
    fn one_edit_leaves_out_the_whole_project() {
        let own = [names("com/shop/web", 50), names("com/shop/db", 50)].concat();
        let shaded = [own.clone(), names("org/lib/core", 900)].concat();
        assert_eq!(parts_after(&[("app", own, names("com/shop/db", 1))]), ["com/shop/db/* com/shop/web/*"]);
        assert_eq!(parts_after(&[("app", shaded.clone(), names("com/shop/db", 1))]), ["com/shop/"]);
        assert_eq!(parts_after(&[("app", shaded, names("org/lib/core", 300))]), [""], "an upgrade");
    }

    #[test]
    fn another_jar_is_left_out_once_it_has_changed_twice() {
        let change = ("db", names("com/shop/db", 50), names("com/shop/db", 1));
        assert_eq!(parts_after(&[change.clone(), change]), ["", "com/shop/db/*"]);
    }
}
