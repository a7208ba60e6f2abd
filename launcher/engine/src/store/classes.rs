//! The classes that workers have needed, which the next template loads ahead of them.

use std::collections::{HashSet, VecDeque};

use super::runtime_dir::{CLASSES, RuntimeDir};

/// Past this the oldest names go, since they may belong to an earlier release of the program.
const MOST_CLASSES: usize = 50_000;

pub struct LearnedClasses {
    file_name: String,
    /// Binary names, in the order in which they were first reported.
    names: VecDeque<String>,
    known: HashSet<String>,
}

impl LearnedClasses {
    /// Without a runtime directory, the list starts empty and lasts only as long as this process.
    pub fn read(directory: Option<&RuntimeDir>, file_name: &str) -> Self {
        let mut list = Self { file_name: file_name.into(), names: VecDeque::new(), known: HashSet::new() };
        let saved = directory.and_then(|it| std::fs::read_to_string(it.file(file_name, CLASSES)).ok());
        list.add(None, saved.unwrap_or_default().lines().map(String::from));
        list
    }

    pub fn names(&self) -> Vec<String> {
        self.names.iter().cloned().collect()
    }

    /// Returns how many of them are new, and saves the list if any is.
    pub fn add(
        &mut self,
        directory: Option<&RuntimeDir>,
        reported: impl IntoIterator<Item = String>,
    ) -> usize {
        let before = self.names.len();
        let is_new = |name: &String| can_be_loaded(name) && self.known.insert(name.clone());
        self.names.extend(reported.into_iter().filter(is_new));
        let added = self.names.len() - before;
        for oldest in self.names.drain(..self.names.len().saturating_sub(MOST_CLASSES)) {
            self.known.remove(&oldest);
        }
        if let Some(directory) = directory.filter(|_| added > 0)
            && let Err(error) = directory.write(&self.file_name, CLASSES, self.names().join("\n").as_bytes())
        {
            tracing::info!("cannot save the learned classes: {error:#}");
        }
        added
    }

    pub fn forget(self, directory: &RuntimeDir) {
        directory.remove(&self.file_name, CLASSES);
    }
}

/// Arrays and generated classes cannot be loaded by name.
fn can_be_loaded(name: &str) -> bool {
    !(name.contains(['[', '+', '\n', '\0']) || name.contains("$$Lambda") || name.contains(".0x"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn new_names_push_out_the_oldest_and_generated_ones_are_left_out() {
        let mut list = LearnedClasses::read(None, "list");
        assert_eq!(list.add(None, (0..MOST_CLASSES).map(|number| format!("a.C{number}"))), MOST_CLASSES);
        assert_eq!(list.add(None, ["a.C7", "[La.B;", "a.B$$Lambda$1", "a.B"].map(String::from)), 1);
        let names = list.names();
        assert_eq!([&names[0], &names[MOST_CLASSES - 1]], ["a.C1", "a.B"]);
        assert_eq!(list.add(None, ["a.C0".into()]), 1);
    }
}
